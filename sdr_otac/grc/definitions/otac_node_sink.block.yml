id: otac_node_sink
label: OTAC Node Sink
category: '[OTAC]'
flags: [python]

parameters:
-   id: radio
    label: Node radio
    dtype: raw
    default: node_radio
    hide: part

inputs:
-   domain: stream
    dtype: complex

templates:
    imports: from sdr_otac.grc import blocks as otac
    make: otac.NodeSink(${radio})

documentation: >-
    Sends the frames of an OTAC Node, each in its round. One that comes too late is left out. Samples are clipped to
    full scale, and the gain stays under the bench file's ceiling. The radio is silent between frames and after any
    end of the flowgraph.


    The blocks between the node and this one must keep the rate and the tags, and hold no samples back. Of a tones
    packet the radio repeats the second half.

file_format: 1
