package e2e

import (
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

// A flow of share fits in a small site several times over, and is far above a lane's floor.
const small, share = 20 * qos.Mbit, 4 * qos.Mbit

func TestApplicationsInsideABearer(t *testing.T) {
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, small)
		radio, crowd := b.NewUE(0), b.data(0, 8)
		b.load(radio, crowd)
		b.enrol("ann", "", radio)
		b.define("cad", "mission-critical-data", `{"protocol": "udp", "remote_ports": "7000-7009"}`)
		b.define("vpn", "mission-critical-video", `{"remote": "2001:db8::/32", "dscp": "AF41"}`)
		cad := b.carry(radio, share, inner{port: 7005})
		tunnelled := b.carry(radio, share, inner{device: "fd00::2", server: "2001:db8::1", port: 4500, dscp: qos.AF41})
		others := []*traffic.Flow{
			b.carry(radio, share, inner{port: 7010}),
			b.carry(radio, share, inner{port: 4500, dscp: qos.AF41}),
			b.carry(radio, share, inner{device: "fd00::2", server: "2001:db8::1", port: 4500, dscp: qos.EF}),
		}
		stop := b.start(append(others, cad, tunnelled, b.offer(crowd, 2*small))...)
		window := glance()
		stop()

		t.spared("by port", window.Report(cad))
		t.marked("by port", window.Report(cad), qos.AF31)
		t.spared("by address and inner DSCP", window.Report(tunnelled))
		t.marked("by address and inner DSCP", window.Report(tunnelled), qos.AF21)
		t.drowned("near misses", window.Report(others...))
		t.marked("near misses", everything().Report(others...), qos.DefaultDSCP)
	})
}

func TestProfileCapsABearerAndItsFlowsUntilAnEmergency(t *testing.T) {
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, roomy)
		radio := b.NewUE(0)
		b.load(radio)
		b.enrol("ann", "", radio)
		b.define("cad", "mission-critical-data", `{"remote_ports": "7000"}`)
		b.call("PUT /profiles/basic", `{"id": "basic", "limit": {"downlink": 4000000}}`)
		b.call("PATCH /users/ann", `{"profile": "basic"}`)
		flows := []*traffic.Flow{b.carry(radio, 2*share, inner{port: 7000}), b.carry(radio, 2*share, inner{port: 80})}
		stop := b.start(flows...)
		limited := watch(warmUp, span(time.Second))
		b.cli("emergency", "start", "ann")
		urgent := glance()
		stop()

		t.atLimit("the flow and the rest together", limited.Report(flows...), share)
		t.whole("in an emergency", urgent.Report(flows...))
	})
}

func TestUsersBehindOneModem(t *testing.T) {
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, small)
		modem, crowd := b.NewUE(0), b.data(0, 70)
		b.load(modem, crowd)
		for user, address := range map[string]string{"ann": "10.45.1.1", "bob": "10.45.1.2"} {
			b.enrol(user, "", modem)
			b.call("PUT /users/"+user+"/devices/"+modem.IMSI, `{"address": "`+address+`"}`)
		}
		ann, bob := b.carry(modem, share, inner{device: "10.45.1.1", port: 80}), b.carry(modem, share, inner{device: "10.45.1.2", port: 80})
		stop := b.start(ann, bob, b.offer(crowd, 2*small))
		b.cli("emergency", "start", "ann")
		first := glance()
		b.cli("emergency", "clear", "ann")
		b.cli("emergency", "start", "bob")
		second := glance()
		stop()

		t.spared("Ann in her emergency", first.Report(ann))
		t.drowned("Bob in hers", first.Report(bob))
		t.spared("Bob in his emergency", second.Report(bob))
		t.drowned("Ann in his", second.Report(ann))
	})
}

func TestUpliftEndsOnTime(t *testing.T) {
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, small)
		radio, crowd := b.NewUE(0), b.data(0, 8)
		b.load(radio, crowd)
		b.enrol("ann", "", radio)
		flow := b.offer(radio, share)
		stop := b.start(flow, b.offer(crowd, 2*small))
		asked := time.Now()
		b.call("POST /uplifts", `{"users": ["ann"], "seconds": 1}`)
		during := traffic.Window{From: time.Now(), To: asked.Add(900 * time.Millisecond)}
		time.Sleep(time.Second)
		after := glance()
		stop()

		t.spared("during the uplift", during.Report(flow))
		t.drowned("after it", after.Report(flow))
	})
}
