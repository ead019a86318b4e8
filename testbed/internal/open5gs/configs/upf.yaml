{{template "common"}}
upf:
  pfcp: {server: [{address: 127.0.0.7}]}
  gtpu: {server: [{address: 127.0.0.7}]}
  session: [{subnet: 10.45.0.0/16, gateway: {{.Server}}}]
