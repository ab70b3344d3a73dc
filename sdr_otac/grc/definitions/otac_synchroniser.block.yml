id: otac_synchroniser
label: OTAC Frame Synchroniser
category: '[OTAC]'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: packets
    label: Input
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Continuous, One packet a round]
-   id: rate_hz
    label: Sample rate (Hz)
    dtype: real
    default: samp_rate
    hide: part
-   id: max_offset_hz
    label: Max. offset (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if max_offset_hz else 'part' }
-   id: first_round
    label: First round
    dtype: int
    default: '-1'
    hide: ${ 'none' if first_round != -1 else 'part' }

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ isinstance(link, otac.Link) }
- ${ rate_hz >= 1 }
- ${ 0 <= max_offset_hz <= rate_hz / 2 }
- ${ first_round >= -1 }

templates:
    imports: from sdr_otac.grc import blocks as otac
    make: |-
        otac.Synchroniser(${link}, packets=${packets}, rate_hz=${rate_hz},
            max_offset_hz=${max_offset_hz}, first_round=${first_round})

documentation: >-
    Finds frames by their marker, and passes each on as a packet for the Energy Decoder.


    Continuous: searches a stream from a radio or a file. Packets are tagged with packet_len, round and frame_start,
    the number of the frame's first sample. A tones frame that stays on the air is found again and again. The tags
    rx_time and rx_eob mark gaps, which no frame spans.


    One packet a round: reads a tagged stream, and gives exactly one packet for each, with the same tags, even if it
    holds no frame. A closed loop needs this.


    Max. offset: for tones, the largest carrier offset to find and remove; it is reported as offset_hz. It must be
    common to all senders. Two free-running Plutos may be 50 ppm of the carrier apart.


    First round: a frame carries only the low 8 bits of its round. With -1 they are taken as the round, which suits
    an OTAC Encoder. To follow a bench, give the round that it starts in, or one near that which it is in. A stale
    frame does not move the count, and the Energy Decoder corrects it after a restart or a long silence.

file_format: 1
