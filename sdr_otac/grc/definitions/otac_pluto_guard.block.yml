id: otac_pluto_guard
label: OTAC Pluto Guard
category: '[OTAC]'
flags: [python]

parameters:
-   id: sink
    label: ID of the sink
    dtype: name
    default: pluto_sink
-   id: tx_gain_db
    label: TX gain (dB)
    dtype: real
    default: '-89.75'
-   id: max_tx_gain_db
    label: Max. TX gain (dB)
    dtype: real
    default: '-89.75'

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ -89.75 <= tx_gain_db <= max_tx_gain_db <= 0 }

templates:
    imports: from sdr_otac.grc import blocks as otac
    make: |-
        otac.PlutoGuard(lambda: self.${sink}, max_tx_gain_db=${max_tx_gain_db}, tx_gain_db=${tx_gain_db})
    callbacks:
    - set_tx_gain_db(${tx_gain_db})

documentation: >-
    Goes directly before a PlutoSDR Sink, and sets its gain. Left alone, that block keeps its gain after the
    flowgraph has ended, and the radio goes on sending its carrier.


    The guard turns the sink up when samples begin to flow. It turns it down to -89.75 dB when the flowgraph ends,
    also by an error or a signal.


    ID of the sink: leave that block's Attenuation at 89.75, and Cyclic off.


    TX gain: from -89.75 to 0, and may follow a slider. A gain above Max. TX gain ends the flowgraph.

file_format: 1
