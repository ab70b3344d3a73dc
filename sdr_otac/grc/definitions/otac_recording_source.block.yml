id: otac_recording_source
label: OTAC Recording Source
category: '[OTAC]'
flags: [python]

parameters:
-   id: path
    label: File
    dtype: file_open
    default: ''

outputs:
-   domain: stream
    dtype: complex

templates:
    imports: from sdr_otac.grc import blocks as otac
    make: |-
        otac.RecordingSource(${path})

documentation: >-
    Plays a SigMF recording, or a raw .cf32 or .ci16 file, once and as fast as it is taken. Full scale is 1.


    The last sample of each capture is tagged rx_eob. In a recording from `sdr-otac run --record`, each capture is
    also a packet, tagged with packet_len and round.

file_format: 1
