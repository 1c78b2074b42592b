id: arraysync_estimate_publisher
label: Estimate Publisher
category: '[Array Sync]/Input and Output'
flags: [python]

parameters:
- id: address
  label: Address
  dtype: string
  default: tcp://127.0.0.1:5556

inputs:
- domain: message
  id: estimates

asserts:
- ${len(address) > 0}

templates:
  imports: from gnuradio import arraysync
  make: arraysync.blocks.estimate_publisher(${address})

documentation: |-
  Publishes each of a receiver's estimates as one JSON message on a ZeroMQ PUB socket, with null
  for NaN. Watch them with "arraysync monitor", or subscribe from any language.

  Address: PORT, HOST:PORT or a ZeroMQ address. The default is reachable from this computer only.
  tcp://*:5556 offers the estimates to the whole network, unencrypted and to anyone.

  An absent or slow subscriber never holds up the flowgraph: it misses estimates instead.

file_format: 1
