id: otac_soapy_source
label: OTAC Soapy Source
category: '[OTAC]'
flags: [python, throttle]

parameters:
-   id: address
    label: Address
    dtype: string
    default: ''
-   id: frequency_hz
    label: Frequency (Hz)
    dtype: real
    default: 915e6
-   id: rate_hz
    label: Sample rate (Hz)
    dtype: real
    default: samp_rate
-   id: rx_gain_db
    label: RX gain (dB)
    dtype: real
    default: '30'
-   id: antenna
    label: Antenna
    dtype: string
    default: ''

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ frequency_hz >= 1e5 }
- ${ rate_hz >= 1e3 }

templates:
    imports: from sdr_otac.grc import blocks as otac
    make: otac.soapy_source(${address}, ${frequency_hz}, ${rate_hz}, ${rx_gain_db}, ${antenna})
    callbacks:
    - set_frequency(0, ${frequency_hz})
    - set_gain(0, ${rx_gain_db})

documentation: >-
    GNU Radio's Soapy source, set up as a bench sets a radio up: the analogue filter as wide as the radio has it, and
    AGC and IQ balance tracking off. Companion's Soapy Custom Source narrows a B2xx's filter to 200 kHz unless it is
    given a bandwidth, and cannot start on an X3x0 or N3xx.


    Address: the ID of an OTAC Radio Address, which checks the frequency and the rate first.


    Antenna: if empty, TX/RX where there is one.

file_format: 1
