{{template "common"}}
sgwu:
  pfcp: {server: [{address: 127.0.0.6}]}
  gtpu: {server: [{address: {{.Gateway}}}]}
