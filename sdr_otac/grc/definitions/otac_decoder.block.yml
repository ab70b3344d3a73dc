id: otac_decoder
label: OTAC Energy Decoder
category: '[OTAC]'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: average
    label: Frames averaged
    dtype: int
    default: '1'
    hide: ${ 'none' if average != 1 else 'part' }
-   id: link_gain
    label: Link gain
    dtype: real
    default: '1'
    hide: ${ 'none' if link_gain != 1 else 'part' }
-   id: clipping
    label: Drop clipped
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if clipping else 'part' }

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: message
    id: energies
    optional: true
-   domain: message
    id: sum
    optional: true
-   domain: message
    id: mean
    optional: true

asserts:
- ${ isinstance(link, otac.Link) }
- ${ 1 <= average <= 10000 }
- ${ link_gain > 0 }

templates:
    imports: from sdr_otac.grc import blocks as otac
    make: |-
        otac.Decoder(${link}, average=${average}, link_gain=${link_gain}, clipping=${clipping})

documentation: >-
    Measures the slot energies of each packet from a Frame Synchroniser, and decodes them. The packet's tags become
    the metadata of its PDUs.


    energies: one PDU for every round, for an OTAC Agent. A long vector's round is several packets. If the round is
    lost, the PDU is empty and lost gives the reason.


    sum: the senders' values, each times its link's power gain over Link gain, added up. weight is the sum of those
    factors.


    mean: the sum over the weight. It needs no knowledge of the gains, and with one sender it is that sender's
    values. It is left out while the weight is mostly noise: average more frames then.


    Where sum or mean is connected, a round that was read off the air is checked against its slots, and corrected by
    a multiple of 256. While it is in doubt, it is lost as no_sync.


    Frames averaged: the sum and the weight are averaged over this many of the latest frames.


    Drop clipped: a frame that reaches full scale counts as lost. Turn it on after a radio, whose converter clips
    there.

file_format: 1
