{{template "common"}}
smf:
  gtpc: {server: [{address: 127.0.0.4}]}
  gtpu: {server: [{address: 127.0.0.4}]}
  pfcp:
    server: [{address: 127.0.0.4}]
    client: {upf: [{address: 127.0.0.7}]}
  session: [{subnet: 10.45.0.0/16, gateway: {{.Server}}}]
  dns: [{{.Server}}]
  freeDiameter: {{.Dir}}/smf.conf
