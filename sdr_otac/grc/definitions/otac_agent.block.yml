id: otac_agent
label: OTAC Agent
category: '[OTAC]'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: index
    label: Agent
    dtype: int
    default: '0'
-   id: timeout_s
    label: Timeout (s)
    dtype: real
    default: '30'
    hide: part

inputs:
-   domain: message
    id: energies

outputs:
-   domain: message
    id: powers
-   domain: message
    id: state
    optional: true

asserts:
- ${ isinstance(link, otac.Link) }
- ${ 0 <= index < link.experiment.agents }
- ${ timeout_s >= 0.1 }

templates:
    imports: from sdr_otac.grc import blocks as otac
    make: |-
        otac.Agent(${link}, ${index}, timeout_s=${timeout_s})

documentation: >-
    One agent of the link's experiment, running the same loop as `sdr-otac run`: an APSM step on its own cost, a
    coin toss to send or listen, and the mixing of what it heard. It ends after the experiment's iterations.


    powers: one PDU a round, for an OTAC Encoder. It is empty when the agent listens.


    energies: from an Energy Decoder. The agent waits for one PDU a round, also when it sends, which keeps all
    agents in step. After a lost round it keeps its own state.


    state: the agent's values at the start and after each round, with rounds, lost_rounds and, where the solution is
    known, nmse_db.


    Agent: its number, from 0. A flowgraph needs one block for each of the experiment's agents.


    Timeout: the flowgraph ends with an error if no energies come for this long.

file_format: 1
