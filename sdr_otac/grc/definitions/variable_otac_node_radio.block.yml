id: variable_otac_node_radio
label: OTAC Node Radio
category: '[OTAC]'
flags: [show_id, python]

parameters:
-   id: bench
    label: Bench file
    dtype: file_open
    default: ''
-   id: radio
    label: Radio's name
    dtype: string
    default: ''
-   id: profile
    label: Profile
    dtype: file_open
    default: ''

value: ${ otac.NodeRadio }

templates:
    imports: from sdr_otac.grc import blocks as otac
    var_make: self.${id} = ${id} = otac.NodeRadio(${bench}, ${radio}, ${profile})

documentation: >-
    One radio of a bench file. Give this block's ID to an OTAC Node, an OTAC Node Source and an OTAC Node Sink.


    The radio is opened by the driver that the bench file names, while the flowgraph runs, and no other is touched.
    Its address, frequency, rate, waveform and gain ceiling are the bench file's. Plots may use ID.frequency_hz and
    ID.rate_hz, which get their values when the flowgraph starts.


    Profile: the bench's calibration, from `sdr-otac calibrate`. It trims the carrier and sets the gains.

file_format: 1
