id: otac_node_source
label: OTAC Node Source
category: '[OTAC]'
flags: [python, throttle]

parameters:
-   id: radio
    label: Node radio
    dtype: raw
    default: node_radio
    hide: part

outputs:
-   domain: stream
    dtype: complex

templates:
    imports: from sdr_otac.grc import blocks as otac
    make: otac.NodeSource(${radio})

documentation: >-
    The captures of a node's radio: a packet for each frame that the node listens to, tagged with packet_len, serial,
    round and part. Nothing comes in between, or while the radio sends. A capture that was clipped or that the radio
    spoilt is lost, and does not come either.


    Lead it to the OTAC Node, through any blocks that keep the rate and the tags and hold no samples back.

file_format: 1
