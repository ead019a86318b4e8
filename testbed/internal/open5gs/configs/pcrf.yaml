{{template "common"}}
pcrf:
  freeDiameter: {{.Dir}}/pcrf.conf
  policy:
{{- range .Policies}}
    - supi_range: [{{.FirstIMSI}}-{{.LastIMSI}}]
      session:
        - name: internet
          type: 1
  {{- with .Default}}
          ambr: {uplink: {{kbit .Uplink.APNAMBR}}, downlink: {{kbit .Downlink.APNAMBR}}}
          qos: {index: {{printf "%d" .QCI}}, arp: {{arp .ARP}}}
  {{- end}}
  {{- if .Rules}}
          pcc_rule:
  {{- end}}
  {{- range .Rules}}
            - flow:
                - {direction: 1, description: "permit out udp from {{$.Server}}/32 {{.Port}} to assigned"}
                - {direction: 2, description: "permit out udp from {{$.Server}}/32 {{.Port}} to assigned"}
    {{- with .Bearer}}
              qos:
                index: {{printf "%d" .QCI}}
                arp: {{arp .ARP}}
                mbr: {uplink: {{kbit .Uplink.MBR}}, downlink: {{kbit .Downlink.MBR}}}
                gbr: {uplink: {{kbit .Uplink.GBR}}, downlink: {{kbit .Downlink.GBR}}}
    {{- end}}
  {{- end}}
{{- end}}
