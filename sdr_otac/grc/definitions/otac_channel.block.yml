id: otac_channel
label: OTAC Multiple-Access Channel
category: '[OTAC]'
flags: [python]

parameters:
-   id: senders
    label: Senders
    dtype: int
    default: '3'
    hide: part
-   id: listeners
    label: Listeners
    dtype: int
    default: '1'
    hide: part
-   id: gains
    label: Power gains
    dtype: raw
    default: '1.0'
-   id: noise_dbfs
    label: Noise (dBFS)
    dtype: real
    default: '-50'
-   id: offsets_hz
    label: Offsets (Hz)
    dtype: raw
    default: '0'
    hide: ${ 'none' if offsets_hz else 'part' }
-   id: delays_samples
    label: Delays (samples)
    dtype: raw
    default: '0'
    hide: ${ 'none' if delays_samples else 'part' }
-   id: rate_hz
    label: Sample rate (Hz)
    dtype: real
    default: samp_rate
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ senders }

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ listeners }

asserts:
- ${ 1 <= senders <= 32 }
- ${ 1 <= listeners <= 32 }
- ${ -300 <= noise_dbfs <= 60 }
- ${ rate_hz >= 1 }
- ${ seed >= 0 }

templates:
    imports: from sdr_otac.grc import blocks as otac
    make: |-
        otac.Channel(${senders}, ${listeners}, gains=${gains}, noise_dbfs=${noise_dbfs},
            offsets_hz=${offsets_hz}, delays_samples=${delays_samples}, rate_hz=${rate_hz}, seed=${seed})
    callbacks:
    - set_gains(${gains})
    - set_noise_dbfs(${noise_dbfs})
    - set_offsets_hz(${offsets_hz})

documentation: >-
    The air: each output is the sum of all inputs, each link with a gain and a random fixed phase, plus white noise
    of its own. The outputs carry the tags of input 0.


    Power gains: one number for all links, a list with one for each sender, or a list of such lists, one for each
    listener.


    Noise: the power of a sample. A frame at peak power has -12 dBFS.


    Offsets, Delays: each sender's carrier offset, and how late it is, up to 1000 samples. One number serves all.

file_format: 1
