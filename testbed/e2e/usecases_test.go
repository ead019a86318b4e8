package e2e

import (
	"testing"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

// These tests play the use cases in section 2 of NPSTC's report on priority and QoS, under the default policy.

// Use cases 2.1, 2.3, 2.6, 2.8 and 2.9.
func TestIncidentOutranksATrainingExercise(t *testing.T) {
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, small)
		portable, terminal, phone, exercise := b.NewUE(0), b.NewUE(0), b.NewUE(0), b.data(0, 8)
		b.load(portable, terminal, phone, exercise)
		b.enrol("captain", "fire", portable, terminal)
		b.enrol("director", "airport,secondary", phone)
		b.enrol("trainee", "police", exercise)
		crew := []*traffic.Flow{b.offer(portable, share), b.offer(terminal, share), b.offer(phone, share)}
		training := b.offer(exercise, 2*small)
		stop := b.start(append(crew, training)...)
		b.assign("captain", 2, "command")
		b.call("POST /incidents/fire/assignments", `{"assignments": [{"user_id": "director"}]}`)
		assigned := glance()
		b.call("POST /incidents/fire/close", "")
		closed := glance()
		stop()

		t.spared("assigned", assigned.Report(crew...))
		t.marked("assigned", assigned.Report(crew...), qos.AF21)
		t.drowned("the exercise", assigned.Report(training))
		t.drowned("closed", closed.Report(crew...))
		t.marked("closed", closed.Report(crew...), qos.DefaultDSCP)
	})
}

// Use cases 2.2 and 2.19.
func TestVoiceOutranksAHelmetCamera(t *testing.T) {
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, small)
		radio := b.NewUE(0)
		b.load(radio)
		b.enrol("ann", "fire", radio)
		b.define("ptt", "mission-critical-voice", `{"remote_ports": "5000"}`)
		b.define("helmet", "mission-critical-video", `{"remote_ports": "6000"}`)
		voice, video := b.carry(radio, share, inner{port: 5000}), b.carry(radio, 2*small, inner{port: 6000})
		stop := b.start(voice, video)
		window := glance()
		stop()

		t.spared("voice", everything().Report(voice))
		t.timed("voice, p98 in ms", window.Report(voice).Delay(98), atMost(10), atMost(20))
		t.drowned("video", window.Report(video))
	})
}

// Use cases 2.4 and 2.12.
func TestEmergencyRaisesTheAgencysApplicationsAndTheirGroup(t *testing.T) {
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, small)
		radio, sensor, console, crowd := b.NewUE(0), b.NewUE(0), b.NewUE(0), b.data(0, 70)
		b.load(radio, sensor, console, crowd)
		b.enrol("officer", "police", radio, sensor)
		b.enrol("supervisor", "police", console)
		b.define("vitals", "data", `{"remote_ports": "7000"}`)
		b.call("PUT /agencies/police", `{"id": "police", "emergency_applications": ["vitals"]}`)
		b.call("PUT /groups/shift", `{"id": "shift", "agency": "police", "application": "vitals", "members": ["officer", "supervisor"]}`)
		vitals := inner{port: 7000}
		chosen := []*traffic.Flow{b.carry(radio, share, vitals), b.carry(sensor, share, vitals), b.carry(console, share, vitals)}
		browsing := b.carry(radio, share, inner{port: 443})
		stop := b.start(append(chosen, browsing, b.offer(crowd, 2*small))...)
		before := glance()
		b.cli("emergency", "start", "officer")
		during := glance()
		stop()

		t.drowned("before", before.Report(chosen...))
		t.spared("on both devices and the supervisor's", during.Report(chosen...))
		t.drowned("an application that was not chosen", during.Report(browsing))
	})
}

// Use cases 2.13 and 2.14.
func TestPerilSlowsAMeterReader(t *testing.T) {
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, small)
		tablet, meter := b.NewUE(0), b.data(0, 6)
		b.load(tablet, meter)
		b.enrol("medic", "ems", tablet)
		b.enrol("reader", "utility,secondary", meter)
		b.define("telemedicine", "video", `{"remote_ports": "6000"}`)
		video, browsing, readings := b.carry(tablet, 3*share, inner{port: 6000}), b.carry(tablet, share, inner{port: 443}), b.offer(meter, small)
		stop := b.start(video, browsing, readings)
		before := glance()
		b.call("PUT /users/medic/peril", `{"applications": ["telemedicine"]}`)
		during := glance()
		stop()

		t.drowned("the video before", before.Report(video))
		t.spared("the video in peril", during.Report(video))
		t.drowned("the medic's other traffic", during.Report(browsing))
		t.timed("the meter reader, % of its earlier rate", 100*during.Report(readings).Rate/before.Report(readings).Rate, between(15, 60), between(10, 70))
	})
}

// Use case 2.7.
func TestPriorityFollowsASignIn(t *testing.T) {
	scenario(t, func(t *trial) {
		b := newBed(t, qos.RoleSGW, 1, small)
		yesterdays, todays, crowd := b.NewUE(0), b.NewUE(0), b.data(0, 8)
		b.load(yesterdays, todays, crowd)
		b.enrol("alice", "police", yesterdays)
		b.assign("alice", 3, "operations")
		old, fresh := b.offer(yesterdays, share), b.offer(todays, share)
		stop := b.start(old, fresh, b.offer(crowd, 2*small))
		b.call("DELETE /users/alice/devices/"+yesterdays.IMSI, "")
		b.call("PUT /users/alice/devices/"+todays.IMSI, "{}")
		window := glance()
		stop()

		t.spared("the device that she took", window.Report(fresh))
		t.drowned("the one that she left", window.Report(old))
	})
}

// In each case a site has room to guarantee one of two bearers, and a change of attributes decides which.
func TestAttributesDecideWhoKeepsAGuarantee(t *testing.T) {
	const rate = small / 2
	cases := []struct {
		name string
		// Both bearers are signalled at this level.
		level  uint8
		qci    qos.QCI
		change func(b *bed)
	}{
		{"2.5 peril", 8, 2, func(b *bed) { b.call("PUT /users/waiting/peril", `{"applications": ["video"]}`) }},
		{"2.10 type of user", 8, 2, func(b *bed) { b.call("PATCH /users/holder", `{"type": "commercial"}`) }},
		{"2.11 type of application", 15, 4, func(b *bed) {
			b.call("PUT /applications/ptt", `{"id": "ptt", "type": "mission-critical-voice", "bearers": [{"qci": 4}]}`)
		}},
		{"2.15 duty", 8, 2, func(b *bed) { b.call("PUT /users/holder/duty", `{"duty": "off"}`) }},
		{"2.16 incident severity", 15, 2, func(b *bed) {
			b.call("POST /incidents", `{"severity": 5, "assignments": [{"user_id": "holder"}]}`)
			b.assign("waiting", 1, "operations")
		}},
		{"2.17 incident role", 15, 2, func(b *bed) {
			b.assign("holder", 2, "finance")
			b.call("POST /incidents/fire/assignments", `{"assignments": [{"user_id": "waiting", "role": "operations"}]}`)
		}},
		{"influence", 15, 2, func(b *bed) {
			b.call("PUT /applications/camera", `{"id": "camera", "type": "mission-critical-video", "bearers": [{"qci": 2}]}`)
			b.call("PUT /users/waiting/influence/camera", `{"influence": "high"}`)
		}},
		{"2.18 location", 8, 2, func(b *bed) {
			b.call("PUT /agencies/police", `{"id": "police", "jurisdiction": {"sites": ["`+network.SiteName(1)+`"]}}`)
		}},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			scenario(t, func(t *trial) {
				b := newBed(t, qos.RoleSGW, 1, small)
				holder, waiting, crowd := b.video(0, rate, c.level), b.video(0, rate, c.level), b.data(0, 6)
				waiting.QCI = c.qci
				b.enrol("holder", "police", holder)
				b.enrol("waiting", "fire", waiting)
				b.load(holder, waiting, crowd)
				b.wantAdmission(waiting, "refused")
				holderFlow, waitingFlow := b.use(holder), b.use(waiting)
				stop := b.start(holderFlow, waitingFlow, b.offer(crowd, 2*small))
				c.change(b)
				t.timed("seconds until the other is guaranteed", b.awaitGuarantee(waiting), atMost(2), atMost(3))
				window := glance()
				stop()

				t.marked("the former holder", window.Report(holderFlow), qos.DefaultDSCP)
				t.whole("the one that waited", window.Report(waitingFlow))
				t.drowned("the former holder", window.Report(holderFlow))
			})
		})
	}
}
