package diameter

import "slices"

// Origin is a node's identity, which every message that it builds carries.
type Origin struct{ Host, Realm string }

func (o Origin) avps() []AVP { return []AVP{OriginHost.Text(o.Host), OriginRealm.Text(o.Realm)} }

// Request returns a request that still lacks its Hop-by-Hop and End-to-End Identifiers.
// The requests of the base protocol have no session.
func (o Origin) Request(application, command uint32, session string, avps ...AVP) *Message {
	m := &Message{Command: command, Application: application, flags: flagRequest}
	if session != "" {
		m.flags, m.AVPs = flagRequest|flagProxiable, []AVP{SessionID.Text(session), AuthApplicationID.Uint(application)}
	}
	m.AVPs = slices.Concat(m.AVPs, o.avps(), avps)
	return m
}

// Answer returns the answer to a request, however faulty that was.
func (o Origin) Answer(request *Message, result Result, avps ...AVP) *Message {
	m := &Message{
		Command: request.Command, Application: request.Application, flags: request.flags & flagProxiable,
		HopByHop: request.HopByHop, EndToEnd: request.EndToEnd,
	}
	g := request.Read()
	echo := func(kind Attribute, least, most int) {
		if found := g.All(kind); len(found) > 0 && len(found[0].Data) >= least && len(found[0].Data) <= most {
			m.AVPs = append(m.AVPs, AVP{kind, found[0].Data})
		}
	}
	echo(SessionID, 1, 2*MaxText)
	if result.IsProtocolError() {
		m.flags |= flagError
	} else if m.Command == CreditControl || m.Command == AA {
		m.AVPs = append(m.AVPs, AuthApplicationID.Uint(m.Application))
	}
	m.AVPs = append(append(m.AVPs, o.avps()...), result.avp())
	// Open5GS cannot place even a refusal without these.
	echo(CCRequestType, 4, 4)
	echo(CCRequestNumber, 4, 4)
	m.AVPs = append(m.AVPs, avps...)
	for _, proxy := range g.All(ProxyInfo) {
		if _, fault := splitAVPs(proxy.Data); fault == nil {
			m.AVPs = append(m.AVPs, proxy)
		}
	}
	return m
}

// Refusal returns the answer that reports a fault.
func (o Origin) Refusal(request *Message, fault *Fault, avps ...AVP) *Message {
	return o.Answer(request, fault.Result, slices.Concat(avps, []AVP{ErrorMessage.Text(fault.text)}, fault.failed)...)
}
