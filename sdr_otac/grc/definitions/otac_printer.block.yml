id: otac_printer
label: OTAC PDU Printer
category: '[OTAC]'
flags: [python]

parameters:
-   id: label
    label: Name
    dtype: string
    default: ''
    hide: ${ 'none' if label else 'part' }
-   id: every
    label: Print one in
    dtype: int
    default: '1'

inputs:
-   domain: message
    id: pdus

asserts:
- ${ every >= 1 }

templates:
    imports: from sdr_otac.grc import blocks as otac
    make: |-
        otac.Printer(${label}, ${every})

documentation: >-
    Prints PDUs of floats on standard output, each as one line of JSON: the name, the metadata and the values. The
    last PDU is always printed.


    Give each source a printer of its own: a printer ends with the first of its sources.

file_format: 1
