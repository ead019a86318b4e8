{{template "common"}}
sgwc:
  gtpc: {server: [{address: 127.0.0.3}]}
  pfcp:
    server: [{address: 127.0.0.3}]
    client: {sgwu: [{address: 127.0.0.6}]}
