id: variable_otac_radio
label: OTAC Radio Address
category: '[OTAC]'
flags: [show_id, python]

parameters:
-   id: driver
    label: Radio
    dtype: enum
    default: pluto
    options: [pluto, soapy]
    option_labels: [Pluto, SoapySDR]
-   id: address
    label: Address
    dtype: string
    default: ''
-   id: frequency_hz
    label: Frequency (Hz)
    dtype: real
    default: 915e6
    hide: part
-   id: rate_hz
    label: Sample rate (Hz)
    dtype: real
    default: samp_rate
    hide: part
-   id: receive_only
    label: Receive only
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if driver == 'pluto' else 'all' }

value: ${ address }

asserts:
- ${ frequency_hz >= 1e5 }
- ${ rate_hz >= 1e3 }

templates:
    imports: from sdr_otac.grc import blocks as otac
    var_make: |-
        self.${id} = ${id} = otac.prepared_radio('${driver}', ${address}, ${frequency_hz}, ${rate_hz}, self,
            receive_only=${receive_only})

documentation: >-
    The address for a PlutoSDR Source, a PlutoSDR Sink or a Soapy Custom Source. Those blocks search the network
    when their own is empty. Give them this block's ID instead.


    Before the flowgraph is built, it refuses an address that does not name one device. It then opens the radio with
    the driver of sdr-otac, checks the frequency and the rate, silences the transmitter and a Pluto's test tones,
    and lets the radio go.


    Address: ip:HOST or usb:BUS.DEVICE.INTERFACE for a Pluto; driver=uhd,type=b200,serial=SERIAL or
    driver=uhd,addr=HOST for a USRP.


    Receive only: a Pluto that will send is calibrated once, which radiates a short tone at the frequency, whatever
    its attenuation. Choose Yes for a Pluto that only listens, and it radiates nothing. It does not calibrate itself
    again while the flowgraph runs, so restart the flowgraph to send over 100 MHz away.


    In a Soapy Custom Source, set Device arguments to this block's ID, and Driver to otac.soapy_driver(ID).

file_format: 1
