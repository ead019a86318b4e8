package dataplane

import (
	"fmt"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/internal/lab"
)

func TestCheckNamesStackedLinks(t *testing.T) {
	for _, c := range []struct{ kind, add, then, link, want, unwanted string }{
		{"bridge", "upper type bridge", "link set s1u master upper", "upper", "bridge with no address", "driver"},
		{"bridge", "upper type bridge", "address add 192.0.2.1/24 dev upper", "upper", "no native XDP", "no address"},
		{"bridge", "upper type bridge", "link set s1u master upper", "s1u", "", "upper"},
		{"bond", "upper type bond", "link set s1u master upper", "s1u", "one port of upper", "XDP"},
		{"vlan", "link s1u name upper type vlan id 7", "link set s1u up", "upper", "a vlan has no native XDP", "driver"},
	} {
		t.Run(c.kind, func(t *testing.T) {
			r := newLink(t, lab.VethOptions{})
			if _, err := r.host.Run("ip", strings.Fields("link add "+c.add)...); err != nil {
				t.Skipf("this kernel has no %s, which make test-kernels covers: %v", c.kind, err)
			}
			r.run("ip link set s1u down")
			r.run("ip " + c.then)
			p := &Plane{options: r.options, record: &record{}}
			if found := fmt.Sprint(p.checkInterface(c.link)); !strings.Contains(found, c.want) || strings.Contains(found, c.unwanted) {
				t.Errorf("found %s, want %q and not %q", found, c.want, c.unwanted)
			}
		})
	}
}
