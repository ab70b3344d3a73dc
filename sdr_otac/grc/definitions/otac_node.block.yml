id: otac_node
label: OTAC Node
category: '[OTAC]'
flags: [python]

parameters:
-   id: radio
    label: Node radio
    dtype: raw
    default: node_radio
    hide: part
-   id: experiment
    label: Experiment
    dtype: string
    default: solve
-   id: start_time
    label: Start
    dtype: string
    default: ''
-   id: out
    label: Folder
    dtype: string
    default: ''
-   id: keys
    label: Keys
    dtype: string
    default: ''
-   id: resume
    label: Allow a new start
    dtype: raw
    default: 'False'
    category: Advanced
    hide: part
-   id: problem
    label: Own problem
    dtype: raw
    default: None
    category: Advanced
    hide: part

inputs:
-   domain: stream
    dtype: complex
    label: captures

outputs:
-   domain: stream
    dtype: complex
    label: frames
-   domain: message
    id: state
    optional: true

templates:
    imports: from sdr_otac.grc import blocks as otac
    make: |-
        otac.NodeBlock(${radio}, ${experiment}, ${start_time}, ${out}, ${keys},
            problem=${problem}, resume=${resume})

documentation: >-
    `sdr-otac node` as a block: it runs the agents of one radio by the clock, and joins the other nodes of a run over
    the air. It ends with the run, and leaves a folder for `sdr-otac merge`. Started again, it goes on from there.


    captures: from an OTAC Node Source. frames: to an OTAC Node Sink. The node judges each capture as it arrives here,
    and the radio sends each frame as it arrives there. A packet that takes longer than its share of the round is
    dropped. A tones frame goes out as two periods.


    state: each agent's values after a round, with agent, rounds, lost_rounds and nmse_db, which is NaN where
    the solution is not known.


    Experiment, Start and Keys must be those of the other nodes. Start is Unix seconds or ISO 8601. Keys are what
    --set takes, with spaces between them: iterations=300 seed=1.


    Allow a new start: go on with the folder although it was begun with another Start, as --resume does.

file_format: 1
