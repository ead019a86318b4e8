package discover

import (
	"bytes"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Choices are what a host cannot show. A capacity of 0 is left to be filled in.
type Choices struct {
	Downlink, Uplink qos.Rate
	StateDir         string
	Observe, Sense   bool
	// Probe is the address that sensing probes, or empty for each site's own.
	Probe string
}

// Complete reports whether the choices state the capacity that a role must have.
func (c Choices) Complete(role qos.Role) bool {
	return [...]qos.Rate{qos.Uplink: c.Uplink, qos.Downlink: c.Downlink}[role.Leaving()] != 0
}

// Config returns the text of a config file.
func (p *Plan) Config(choices Choices) []byte {
	var text bytes.Buffer
	line := func(setting, comment string) {
		text.WriteString(strings.TrimSuffix(strings.TrimRight(fmt.Sprintf("%-30s # %s", setting, comment), " #"), " ") + "\n")
	}
	text.WriteString("# Written by firelane init. firelane check says whether anything is amiss.\n")
	for _, note := range p.Notes {
		text.WriteString("# " + note + "\n")
	}
	text.WriteString("\n")
	line("interface: "+list(p.Interfaces), "where the tunnels are")
	line("role: "+string(p.Role), "sgw, pgw or enodeb")
	line("learn: "+list(p.Learn), "where the signalling is")
	line("mode: "+map[bool]string{true: "observe", false: "enforce"}[choices.Observe], "observe only counts what enforce would do")
	line("state_dir: "+scalar(choices.StateDir), "")
	line("# listen: 127.0.0.1:8420", "the API, the portal and /metrics")
	text.WriteString("\n")
	if len(p.Sites) == 0 {
		line("sites: []", "one for each backhaul link")
	} else {
		line("sites:", "one for each backhaul link")
	}
	for _, site := range p.Sites {
		address := site.Network.String()
		if site.Network.IsSingleIP() {
			address = site.Network.Addr().String()
		}
		line("  - name: "+scalar(site.Name), "")
		line("    addresses: "+list([]string{address}), "")
		for _, direction := range []qos.Direction{qos.Downlink, qos.Uplink} {
			switch rate := [...]qos.Rate{qos.Uplink: choices.Uplink, qos.Downlink: choices.Downlink}[direction]; {
			case rate != 0:
				line(fmt.Sprintf("    %s: %s", direction, rate), "")
			case choices.Complete(p.Role):
				line(fmt.Sprintf("    # %s: 10Mbit", direction), "without it, this direction's guarantees are not limited")
			default:
				line(fmt.Sprintf("    %s: FILL-IN", direction), "what the link really carries, such as 30Mbit")
			}
		}
		p.writeSensing(site, choices, line)
	}
	return text.Bytes()
}

var plain = regexp.MustCompile(`^[\w/][\w./-]*$`)

func scalar(text string) string {
	if plain.MatchString(text) && !strings.EqualFold(text, "null") {
		return text
	}
	return strconv.Quote(text)
}

func list(texts []string) string {
	scalars := make([]string, len(texts))
	for index, text := range texts {
		scalars[index] = scalar(text)
	}
	return "[" + strings.Join(scalars, ", ") + "]"
}
