id: otac_usrp_guard
label: OTAC USRP Guard
category: '[OTAC]'
flags: [python]

parameters:
-   id: sink
    label: ID of the sink
    dtype: name
    default: usrp_sink
-   id: tx_gain_db
    label: TX gain (dB)
    dtype: real
    default: '0'
-   id: max_tx_gain_db
    label: Max. TX gain (dB)
    dtype: real
    default: '0'
-   id: period_s
    label: Period (s)
    dtype: real
    default: '0.1'

inputs:
-   domain: stream
    dtype: complex
-   domain: message
    id: reports

outputs:
-   domain: stream
    dtype: complex
-   domain: message
    id: status
    optional: true

asserts:
- ${ tx_gain_db <= max_tx_gain_db }
- ${ 1e-4 <= period_s <= 0.5 }

templates:
    imports: from sdr_otac.grc import blocks as otac
    make: |-
        otac.UsrpGuard(lambda: self.${sink}, max_tx_gain_db=${max_tx_gain_db}, tx_gain_db=${tx_gain_db},
            period_s=${period_s})
    callbacks:
    - set_tx_gain_db(${tx_gain_db})

documentation: >-
    Goes directly before a UHD USRP Sink. It makes each packet of a tagged stream (packet_len) one timed burst, sets
    the sink's gain between bursts, and turns it down when the flowgraph ends, also by an error or a signal.


    A packet starts at its tx_time tag: a tuple of whole seconds and their fraction, on the clock that the sink's Sync
    sets. Without the tag it starts at the next free multiple of Period. No other tag reaches the sink.


    ID of the sink: set that block's TSB tag name to "packet_len", leave its Gain Value at 0, and set its Device
    Address to otac.uhd_address(ID), with the ID of an OTAC Radio Address.


    TX gain: may follow a slider. A gain above Max. TX gain ends the flowgraph.


    reports: connect the sink's async_msgs here.


    status: an empty PDU for each burst, with its tags, its tx_time, and lost if it was late, was cut short, or got
    no report within 2 s (offline).

file_format: 1
