package diametertest

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
)

// With no dictionary, go-diameter leaves every value as its bytes.
var noDictionary, _ = dict.NewParser()

var identifiers atomic.Uint32

// Message is a message that arrived.
type Message struct {
	diam.Header
	Group
}

// Group is some AVPs. Its methods take a path of codes, whose vendors they ignore.
type Group []byte

func parse(data []byte) (m Message) {
	_ = m.DecodeFromBytes(data) // the header of a message that was framed
	m.Group = data[diam.HeaderLength:]
	return m
}

// All returns the value of every AVP at a path.
func (g Group) All(path ...uint32) (found []Group) {
	if len(path) == 0 {
		return []Group{g}
	}
	for len(g) > 0 {
		a, err := diam.DecodeAVP(g, 0, noDictionary)
		if err != nil {
			panic(err)
		}
		if a.Code == path[0] {
			found = append(found, Group(a.Data.Serialize()).All(path[1:]...)...)
		}
		g = g[(a.Length+3)&^3:]
	}
	return found
}

// Texts returns every string at a path.
func (g Group) Texts(path ...uint32) (texts []string) {
	for _, value := range g.All(path...) {
		texts = append(texts, string(value))
	}
	return texts
}

// Text returns the first string at a path, or "".
func (g Group) Text(path ...uint32) string { return append(g.Texts(path...), "")[0] }

// Uint returns the first number at a path, or -1.
func (g Group) Uint(path ...uint32) int {
	if found := g.All(path...); len(found) > 0 {
		return int(binary.BigEndian.Uint32(found[0]))
	}
	return -1
}

// Result returns the Result-Code or the Experimental-Result-Code.
func (g Group) Result() int {
	return max(g.Uint(avp.ResultCode), g.Uint(avp.ExperimentalResult, avp.ExperimentalResultCode))
}

// build tells an AVP's vendor by its code, which works for those of Gx and Rx.
func build(code uint32, value datatype.Type) *diam.AVP {
	switch {
	case code == avp.ReservationPriority:
		return diam.NewAVP(code, 0, 13019, value)
	case code >= 500 || code == avp.TGPPUserLocationInfo:
		return diam.NewAVP(code, avp.Mbit, 10415, value)
	}
	return diam.NewAVP(code, avp.Mbit, 0, value)
}

// Uint returns an Unsigned32 AVP.
func Uint(code, value uint32) *diam.AVP { return build(code, datatype.Unsigned32(value)) }

// Text returns an AVP of any string type.
func Text(code uint32, value string) *diam.AVP { return build(code, datatype.OctetString(value)) }

// Grouped returns a Grouped AVP.
func Grouped(code uint32, members ...*diam.AVP) *diam.AVP {
	return build(code, &diam.GroupedAVP{AVP: members})
}

func (p *Peer) encode(header diam.Header, session string, avps []*diam.AVP) []byte {
	m := diam.NewMessage(header.CommandCode, header.CommandFlags, header.ApplicationID, header.HopByHopID, header.EndToEndID, noDictionary)
	if session != "" {
		m.AddAVP(Text(avp.SessionID, session))
	}
	for _, a := range append([]*diam.AVP{Text(avp.OriginHost, p.Host), Text(avp.OriginRealm, Realm)}, avps...) {
		m.AddAVP(a)
	}
	data, err := m.Serialize()
	if err != nil {
		panic(err)
	}
	return data
}

// Request returns the bytes of a request, with the AVPs that every one has.
func (p *Peer) Request(application, command uint32, session string, avps ...*diam.AVP) []byte {
	id := identifiers.Add(1)
	header := diam.Header{CommandCode: command, CommandFlags: diam.RequestFlag, ApplicationID: application, HopByHopID: id, EndToEndID: id}
	if application != 0 {
		header.CommandFlags |= diam.ProxiableFlag
		avps = append([]*diam.AVP{Text(avp.DestinationRealm, Realm), Uint(avp.AuthApplicationID, application)}, avps...)
	}
	return p.encode(header, session, avps)
}
