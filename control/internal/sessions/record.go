package sessions

import (
	"net/netip"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// record is a UE as the table and the store hold it: about 70 bytes with one loaded flow, and nothing in it for
// the garbage collector to follow. The zero record is a free slot.
// Any change to its layout needs a new store.Version and a reader for the old one.
type record struct {
	// enforced is all but the context, which is apart so that either can be replaced without a copy of the other.
	enforced, context string
}

func (r record) id() uint64 { return (&decoder{rest: r.enforced}).number() }

// decode overwrites a UE, and uses the memory of its flows again.
func (r record) decode(u *UE) *UE {
	if r.enforced == "" {
		*u = UE{}
		return u
	}
	(&decoder{rest: r.enforced}).ue(u).Context = r.context
	return u
}

// record writes a UE with its context, without decoding the flows.
func (e *encoder) record(r record) {
	d := decoder{rest: r.enforced}
	e.number(d.number())
	e.text(d.text())
	e.text(d.text())
	e.text(d.text() + r.context)
	*e = append(*e, d.rest...)
}

func (e *encoder) ue(u *UE, context string) {
	e.number(u.ID)
	e.text(u.IMSI)
	e.text(u.Cell)
	e.text(context)
	e.number(uint64(len(u.Transit)))
	for _, address := range u.Transit {
		e.address(address)
	}
	e.number(uint64(len(u.Flows)))
	for index := range u.Flows {
		e.flow(&u.Flows[index])
	}
}

func (d *decoder) ue(u *UE) *UE {
	*u = UE{ID: d.number(), IMSI: d.text(), Cell: d.text(), Context: d.text(), Flows: u.Flows[:0]}
	for range d.count() {
		u.Transit = append(u.Transit, d.address())
	}
	u.Flows = append(u.Flows, make([]Flow, d.count())...)
	for index := range u.Flows {
		d.flow(&u.Flows[index])
	}
	return u
}

func (e *encoder) flow(f *Flow) {
	e.row(&f.Bearer)
	changedByPolicy := f.Effective != ProfileOf(&f.Bearer)
	e.flags(f.Loaded, f.GBR, f.Emergency, changedByPolicy, f.QFI.Present)
	if f.QFI.Present {
		*e = append(*e, f.QFI.Value)
	}
	if changedByPolicy {
		e.profile(f.Effective)
	}
	e.treatment(f.Treatment)
	e.reservation(f.Reservation)
	e.number(uint64(len(f.Forwarding)))
	for _, tunnel := range f.Forwarding {
		e.tunnel(tunnel)
	}
	e.number(uint64(len(f.Filters)))
	for index := range f.Filters {
		e.filter(&f.Filters[index])
	}
}

func (d *decoder) flow(f *Flow) {
	f.Bearer = d.row()
	var changedByPolicy bool
	d.flags(&f.Loaded, &f.GBR, &f.Emergency, &changedByPolicy, &f.QFI.Present)
	if f.QFI.Present {
		f.QFI.Value = d.byte()
	}
	if f.Effective = ProfileOf(&f.Bearer); changedByPolicy {
		f.Effective = d.profile()
	}
	f.Treatment, f.Reservation = d.treatment(), d.reservation()
	for range d.count() {
		f.Forwarding = append(f.Forwarding, d.tunnel())
	}
	for range d.count() {
		f.Filters = append(f.Filters, d.filter())
	}
}

// row writes a bearer less its IMSI.
func (e *encoder) row(b *qos.Bearer) {
	e.tunnel(b.Uplink.Tunnel)
	e.tunnel(b.Downlink.Tunnel)
	e.text(b.APN)
	*e = append(*e, b.EBI)
	e.profile(ProfileOf(b))
}

func (d *decoder) row() qos.Bearer {
	uplink, downlink, apn, ebi, p := d.tunnel(), d.tunnel(), d.text(), d.byte(), d.profile()
	return qos.Bearer{
		APN: apn, EBI: ebi, QCI: p.QCI, ARP: p.ARP,
		Uplink: p.Rates[qos.Uplink].On(uplink), Downlink: p.Rates[qos.Downlink].On(downlink),
	}
}

func (e *encoder) profile(p Profile) {
	*e = append(*e, byte(p.QCI), p.ARP.Level)
	e.flags(p.ARP.MayPreempt, p.ARP.Preemptable)
	for _, r := range p.Rates {
		for _, rate := range [...]qos.Rate{r.GBR, r.MBR, r.APNAMBR, r.UEAMBR} {
			e.number(uint64(rate))
		}
	}
}

func (d *decoder) profile() (p Profile) {
	p.QCI, p.ARP.Level = qos.QCI(d.byte()), d.byte()
	d.flags(&p.ARP.MayPreempt, &p.ARP.Preemptable)
	for direction := range p.Rates {
		p.Rates[direction] = Rates{qos.Rate(d.number()), qos.Rate(d.number()), qos.Rate(d.number()), qos.Rate(d.number())}
	}
	return p
}

func (e *encoder) reservation(r Reservation) {
	e.number(uint64(r.Site))
	e.number(r.Claim)
	*e = append(*e, byte(r.Admission))
}

func (d *decoder) reservation() Reservation {
	return Reservation{dataplane.SiteID(d.number()), d.number(), admission.State(d.byte())}
}

func (e *encoder) treatment(t dataplane.Treatment) {
	*e = append(*e, byte(t.Lane), byte(t.DSCP), t.ARPLevel)
}

func (d *decoder) treatment() dataplane.Treatment {
	return dataplane.Treatment{Lane: qos.Lane(d.byte()), DSCP: qos.DSCP(d.byte()), ARPLevel: d.byte()}
}

func (e *encoder) filter(f *dataplane.Flow) {
	for _, prefix := range [...]netip.Prefix{f.Device, f.Remote} {
		e.address(prefix.Addr())
		*e = append(*e, byte(prefix.Bits()))
	}
	for _, port := range [...]uint16{f.DevicePorts.First, f.DevicePorts.Last, f.RemotePorts.First, f.RemotePorts.Last} {
		e.number(uint64(port))
	}
	*e = append(*e, f.Protocol, byte(f.InnerDSCP))
	e.flags(f.MatchDSCP)
	e.treatment(f.Treatment)
}

func (d *decoder) filter() (f dataplane.Flow) {
	f.Device, f.Remote = netip.PrefixFrom(d.address(), int(d.byte())), netip.PrefixFrom(d.address(), int(d.byte()))
	f.DevicePorts = dataplane.PortRange{First: uint16(d.number()), Last: uint16(d.number())}
	f.RemotePorts = dataplane.PortRange{First: uint16(d.number()), Last: uint16(d.number())}
	f.Protocol, f.InnerDSCP = d.byte(), qos.DSCP(d.byte())
	d.flags(&f.MatchDSCP)
	f.Treatment = d.treatment()
	return f
}
