package config_test

import (
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/internal/config"
)

func TestAFaultyPCRFIsRefusedByItsKey(t *testing.T) {
	const sound = `pcrf: {listen: "127.0.0.9:3868", host: pcrf.localdomain, realm: localdomain, peers: [smf.localdomain]}`
	if _, err := config.Parse("f.yaml", []byte(sound)); err != nil {
		t.Fatal(err)
	}
	for _, fault := range [][3]string{
		{":3868", "", "pcrf.listen"},
		{"host: pcrf.localdomain,", "", "host"},
		{"[smf.localdomain]", "[]", "pcrf.peers"},
		{"[smf.localdomain]", `["smf 1"]`, "pcrf.peers[0]"},
		{"}", ", addresses: {mme: [10.0.0.1]}}", "pcrf.addresses"},
		{"}", ", watchdog: 1ms}", "pcrf.watchdog"},
	} {
		text := strings.Replace(sound, fault[0], fault[1], 1)
		if _, err := config.Parse("f.yaml", []byte(text)); err == nil || !strings.Contains(err.Error(), fault[2]) {
			t.Errorf("%s gives %v, want an error about %s", text, err, fault[2])
		}
	}
}
