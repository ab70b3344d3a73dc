id: otac_recording_source
label: OTAC Recording Source
category: '[OTAC]'
flags: [python]

parameters:
-   id: path
    label: File
    dtype: file_open
    default: ''
-   id: sample_format
    label: Raw Format
    dtype: string
    default: ''
    hide: part
-   id: channel
    label: Channel
    dtype: int
    default: '0'
    hide: part

outputs:
-   domain: stream
    dtype: complex

templates:
    imports: from sdr_otac.grc import blocks as otac
    make: |-
        otac.RecordingSource(${path}, sample_format=${sample_format}, channel=${channel})

documentation: >-
    Plays a SigMF recording, a two-channel WAV file or raw IQ, once and as fast as it is taken. Full scale is 1.


    Raw Format: the type of raw IQ whose name does not tell it, such as cu8 (rtl_sdr), cs8 (hackrf_transfer), cs16 or
    cf32. Channel: which one of a multi-channel recording, from 0.


    The last sample of each capture is tagged rx_eob. In a recording from `sdr-otac run --record`, each capture is
    also a packet, tagged with packet_len and round.

file_format: 1
