id: otac_burst_sink
label: OTAC Timed Burst Sink
category: '[OTAC]'
flags: [python, throttle]

parameters:
-   id: address
    label: Address
    dtype: string
    default: ''
-   id: radios
    label: Radios
    dtype: int
    default: '1'
    hide: part
-   id: frequency_hz
    label: Frequency (Hz)
    dtype: real
    default: 915e6
-   id: rate_hz
    label: Sample rate (Hz)
    dtype: real
    default: samp_rate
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
-   id: options
    label: Options
    dtype: raw
    default: '{}'
    hide: ${ 'none' if options else 'part' }

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ radios }

outputs:
-   domain: message
    id: status
    optional: true

asserts:
- ${ 1 <= radios <= 32 }
- ${ frequency_hz >= 1e5 }
- ${ rate_hz >= 1e3 }
- ${ tx_gain_db <= max_tx_gain_db }
- ${ 1e-4 <= period_s <= 0.5 }

templates:
    imports: from sdr_otac.grc import blocks as otac
    make: |-
        otac.BurstSink(${address}, ${frequency_hz}, ${rate_hz}, radios=${radios},
            max_tx_gain_db=${max_tx_gain_db}, tx_gain_db=${tx_gain_db}, period_s=${period_s}, options=${options})
    callbacks:
    - set_tx_gain_db(${tx_gain_db})

documentation: >-
    Sends each packet of a tagged stream (packet_len) as one timed burst, on a USRP or another SoapySDR radio with a
    clock. The radio is silent between bursts, and at its lowest gain once the flowgraph ends.


    A packet starts at its tx_time tag: a tuple of whole seconds and their fraction, on a clock that starts at 0
    with the flowgraph. Without the tag it starts at the next free multiple of Period.


    Address: driver=uhd,type=b200,serial=SERIAL or driver=uhd,addr=HOST. There is no default.


    Radios: with more than one, separate their addresses by semicolons. They need a common 10 MHz and PPS, and their
    packets, of equal length, start together.


    TX gain: may follow a slider. A gain above Max. TX gain ends the flowgraph.


    Options: those of a soapy radio in a bench file, such as {"lo_offset_hz": 2e6}.


    status: an empty PDU for each burst, with its tags, its tx_time, and lost if it was late or cut short.

file_format: 1
