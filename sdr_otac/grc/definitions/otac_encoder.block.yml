id: otac_encoder
label: OTAC Encoder
category: '[OTAC]'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: source
    label: Input
    dtype: enum
    default: parameter
    options: [parameter, values, powers]
    option_labels: [Parameter, PDUs of values, PDUs of powers]
    hide: part
-   id: values
    label: Values
    dtype: real_vector
    default: '[0.5]'
    hide: ${ 'none' if source == 'parameter' else 'all' }
-   id: round_index
    label: Round
    dtype: int
    default: '-1'
    hide: ${ 'none' if round_index != -1 else 'part' }
-   id: periods
    label: Periods (tones)
    dtype: int
    default: '3'
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '-1'
    hide: ${ 'none' if seed != -1 else 'part' }

inputs:
-   domain: message
    id: values
    optional: true
    hide: ${ source != 'values' }
-   domain: message
    id: powers
    optional: true
    hide: ${ source != 'powers' }

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ isinstance(link, otac.Link) }
- ${ source != 'parameter' or len(values) in (1, link.dimension) }
- ${ source != 'parameter' or link.value_range[0] <= min(values) <= max(values) <= link.value_range[1] }
- ${ round_index >= -1 }
- ${ periods >= 2 }
- ${ seed >= -1 }

templates:
    imports: from sdr_otac.grc import blocks as otac
    make: |-
        otac.Encoder(${link}, ${ values if source == 'parameter' else None },
            round_index=${round_index}, periods=${periods}, seed=${seed})
    callbacks:
    - set_values(${ values if source == 'parameter' else None })

documentation: >-
    Turns values into frames: a tagged stream with packet_len and round on the first sample of each packet. The mean
    power is at most 12 dB below full scale.


    Input: the Values parameter is sent over and over, and may follow a slider. Or each PDU of floats gives one
    packet: of values, or of slot powers from an OTAC Agent. A PDU's metadata, such as round or tx_time, becomes
    tags. An empty PDU gives a silent packet. A vector too long for one frame gives a packet for each frame, tagged
    with its part.


    Round: the round of frames whose PDU names none. With -1 they count from 0 to 255 and start again. Senders that
    overlap must be in the same round, so give a fixed one to those that run apart.


    Periods: how often a packet repeats a tones frame. A listener needs two whole periods.


    Seed: of the symbols' phases; -1 for a random one. No two senders may share a seed.

file_format: 1
