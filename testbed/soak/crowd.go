package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/testbed/internal/mme"
	"github.com/firelane-lte/firelane/testbed/internal/network"
)

const (
	crowdSize = 2000
	// turnover is how many UEs are replaced in a round. As many are handed over, and as many go idle and return.
	turnover = 100
	// One in callerEvery has a voice bearer, which is more than the sites can guarantee.
	callerEvery = 5
)

// crowd is the UEs that come, move and go. Those in even places are on the roster and return
// under their IMSI; the others are strangers, each seen once.
type crowd struct {
	mme     *mme.MME
	gateway *gateway
	cells   []mme.Cell
	ues     [crowdSize]*mme.UE

	attaches, handovers int
}

func crowdIMSI(number int) string { return fmt.Sprintf("001019%09d", number) }

func (c *crowd) summary() string {
	return fmt.Sprintf("%d attaches, %d handovers", c.attaches, c.handovers)
}

// attach brings a UE into a cell, with a dedicated bearer if that has a QCI.
func (c *crowd) attach(ctx context.Context, subscription mme.Subscription, cell int, dedicated qos.Bearer) (*mme.UE, error) {
	ue, err := c.mme.Attach(ctx, subscription, c.cells[cell])
	if err != nil || dedicated.QCI == 0 {
		return ue, err
	}
	if err := c.gateway.dedicate(dedicated); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	_, err = ue.AwaitBearer(ctx, dedicated.QCI)
	return ue, err
}

// admit replaces the UE that has been attached longest.
func (c *crowd) admit(ctx context.Context) (err error) {
	place := c.attaches % crowdSize
	if c.ues[place] != nil {
		if err := c.ues[place].Detach(ctx); err != nil {
			return err
		}
	}
	subscription := mme.Subscription{IMSI: crowdIMSI(c.attaches), Uplink: qos.Mbit, Downlink: qos.Mbit}
	if place%2 == 0 {
		subscription.IMSI = crowdIMSI(place)
	}
	var call qos.Bearer
	if place%callerEvery == 0 {
		call = network.Guaranteed(qos.Bearer{ARP: qos.ARP{Level: uint8(9 + rand.N(6)), MayPreempt: true, Preemptable: true}}, 1, voiceRate, voiceRate)
	}
	c.attaches++
	c.ues[place], err = c.attach(ctx, subscription, rand.N(len(c.cells)), call)
	return err
}

func (c *crowd) handOver(ctx context.Context, ue *mme.UE) error {
	c.handovers++
	return ue.Handover(ctx, c.cells[int(ue.Cell().ID)%len(c.cells)])
}

// stir makes one round's changes, spread over about a second.
func (c *crowd) stir(ctx context.Context) error {
	for range turnover {
		if err := c.admit(ctx); err != nil {
			return err
		}
		if err := c.handOver(ctx, c.ues[rand.N(crowdSize)]); err != nil {
			return err
		}
		dozing := c.ues[rand.N(crowdSize)]
		if err := dozing.Idle(ctx); err != nil {
			return err
		}
		if err := dozing.ServiceRequest(ctx); err != nil {
			return err
		}
		time.Sleep(time.Second / turnover)
	}
	return nil
}
