id: variable_otac_link
label: OTAC Link
category: '[OTAC]'
flags: [show_id, python]

parameters:
-   id: experiment
    label: Experiment
    dtype: string
    default: average
-   id: waveform
    label: Waveform
    dtype: string
    default: tones
    options: [tones, burst]
-   id: dimension
    label: Values a frame
    dtype: int
    default: '0'
    hide: ${ 'none' if dimension else 'part' }
-   id: keys
    label: Keys
    dtype: raw
    default: '{}'
    hide: ${ 'none' if keys else 'part' }
-   id: recording
    label: Recording
    dtype: file_open
    default: ''
    hide: ${ 'none' if recording else 'part' }
-   id: problem
    label: Own problem
    dtype: raw
    default: None
    category: Advanced
    hide: part
-   id: noise_dbfs
    label: Stored noise (dBFS)
    dtype: raw
    default: None
    category: Advanced
    hide: part
-   id: gain_sum
    label: Stored gain sum
    dtype: raw
    default: None
    category: Advanced
    hide: part

value: ${ otac.Link(experiment or 'average', waveform, keys, dimension=dimension, problem=problem) }

asserts:
- ${ dimension >= 0 }

templates:
    imports: from sdr_otac.grc import blocks as otac
    var_make: |-
        self.${id} = ${id} = otac.Link(
            ${experiment}, ${waveform}, ${keys}, dimension=${dimension}, problem=${problem},
            recording=${recording}, noise_dbfs=${noise_dbfs}, gain_sum=${gain_sum})

documentation: >-
    What senders and listeners must agree on. Give this block's ID to the other OTAC blocks. With the same settings,
    a flowgraph and `sdr-otac run` read each other's frames.


    Experiment: a preset (average, solve, gulf) or an experiment file. It gives the code, its seed and the agents'
    problem. The presets carry values from -1 to 1.


    Waveform: tones is a repeated symbol, for radios without a clock. burst is sent once, at a given time. A
    plug-in is named as in a bench file: file.py:Class.


    Values a frame: the dimension of average or solve; 0 keeps the experiment's. More than 36 values with tones, or
    126 with burst, go as several frames, with a packet for each.


    Keys: a dict of what --set takes, such as {"agents": 3, "seed": 1, "tones.fft_size": 4096}.


    Recording: if a run made it, it gives the waveform, and the experiment if that is left empty.


    Own problem: a subclass of sdr_otac.Problem, for instance from a Python Module block.


    Stored noise, Stored gain sum: the noise power of a sample, and the most power gain that a listener gets from
    all others. The paper's protocol needs them; the robust one does not.

file_format: 1
