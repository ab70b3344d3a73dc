id: otac_trace
label: OTAC Trace
category: '[OTAC]'
flags: [python]

parameters:
-   id: item
    label: Item
    dtype: raw
    default: '0'
-   id: length
    label: Length
    dtype: int
    default: '200'

inputs:
-   domain: message
    id: pdus

outputs:
-   domain: stream
    dtype: float
    vlen: ${ length }

asserts:
- ${ isinstance(item, str) or item >= 0 }
- ${ 2 <= length <= 65536 }

templates:
    imports: from sdr_otac.grc import blocks as otac
    make: |-
        otac.Trace(${item}, ${length})

documentation: >-
    Keeps the history of one number in a series of PDUs, for a QT GUI Vector Sink. Each PDU gives a vector of the
    latest readings, oldest first. Until there are enough, the latest one fills the rest. Each vector goes out
    twice, because that sink draws the one after the one it is given.


    Item: a position in the PDU's values, such as 0, or a key of its metadata, such as "nmse_db".

file_format: 1
