package open5gs_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpc"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/mme"
	"github.com/firelane-lte/firelane/testbed/internal/open5gs"
)

const imsi = "001010000000001"

var policy = open5gs.Policy{
	FirstIMSI: imsi, LastIMSI: "001010000000099",
	Default: qos.Bearer{
		QCI: 8, ARP: qos.ARP{Level: 9, Preemptable: true},
		Uplink: qos.Leg{APNAMBR: 3 * qos.Mbit}, Downlink: qos.Leg{APNAMBR: 7 * qos.Mbit},
	},
	Rules: []open5gs.Rule{{Port: 5004, Bearer: qos.Bearer{
		QCI: 1, ARP: qos.ARP{Level: 2, MayPreempt: true},
		Uplink: qos.Leg{GBR: 32 * qos.Kbit, MBR: 64 * qos.Kbit}, Downlink: qos.Leg{GBR: 48 * qos.Kbit, MBR: 96 * qos.Kbit},
	}}},
}

func start(t *testing.T, options open5gs.Options) (*open5gs.Core, context.Context) {
	core := open5gs.New(t, options)
	core.Start(t)
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	t.Cleanup(cancel)
	return core, ctx
}

func TestAUELivesItsLifeWithThePolicysBearers(t *testing.T) {
	core, ctx := start(t, open5gs.Options{Policies: []open5gs.Policy{policy}})
	ue, err := core.MME.Attach(ctx, mme.Subscription{IMSI: imsi}, core.Cells[0])
	lab.Must(t, err)
	_, err = ue.AwaitBearer(ctx, 1)
	lab.Must(t, err)
	time.Sleep(100 * time.Millisecond) // the core finishes the bearer after our response
	lab.Must(t, ue.Idle(ctx))
	lab.Must(t, ue.ServiceRequest(ctx))
	lab.Must(t, ue.Handover(ctx, core.Cells[1]))

	for i, want := range []qos.Bearer{policy.Default, policy.Rules[0].Bearer} {
		got := ue.Bearers()[i]
		want.IMSI, want.APN, want.EBI = imsi, "internet", uint8(5+i)
		want.Uplink.APNAMBR, want.Downlink.APNAMBR = 3*qos.Mbit, 7*qos.Mbit
		want.Uplink.Tunnel = qos.Tunnel{Address: core.Gateway, TEID: got.Uplink.TEID}
		want.Downlink.Tunnel = qos.Tunnel{Address: core.Cells[1].ENodeB, TEID: got.Downlink.TEID}
		if got != want {
			t.Errorf("got  %#v\nwant %#v", got, want)
		}
	}
	if requests := core.MME.Requests(); len(requests) != 1 || requests[0].Type != gtpc.CreateBearerRequest {
		t.Errorf("the MME recorded %+v, want one Create Bearer Request", requests)
	}
	lab.Must(t, ue.Detach(ctx))
}

func TestARefusedBearerIsRecordedAndNotKept(t *testing.T) {
	core, ctx := start(t, open5gs.Options{Policies: []open5gs.Policy{policy}, Loopback: true})
	core.MME.RefuseBearers(gtpc.NoResources)
	ue, err := core.MME.Attach(ctx, mme.Subscription{IMSI: imsi}, core.Cells[0])
	lab.Must(t, err)
	_, err = core.MME.AwaitRequest(ctx, func(r mme.Request) bool { return r.Cause == gtpc.NoResources })
	lab.Must(t, err)
	if bearers := ue.Bearers(); len(bearers) != 1 {
		t.Errorf("the UE has %d bearers, want only its default one", len(bearers))
	}
}

func TestWithNoPCRFAnAttachIsRejected(t *testing.T) {
	core, ctx := start(t, open5gs.Options{})
	_, err := core.MME.Attach(ctx, mme.Subscription{IMSI: imsi}, core.Cells[0])
	if !errors.As(err, new(mme.RejectedError)) {
		t.Errorf("got %v, want a rejection", err)
	}
}
