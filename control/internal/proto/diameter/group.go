package diameter

import "unicode/utf8"

// MaxText is the length of the longest string that is read.
const MaxText = 1024

// Group reads the AVPs of a message or of a grouped AVP. A faulty AVP reads as absent, and the
// first fault of the whole message is kept for [Group.Fault].
type Group struct {
	avps  []AVP
	fault **Fault
}

// Fault returns the first fault met so far, or nil.
func (g Group) Fault() *Fault { return *g.fault }

// Err is [Group.Fault] as an error.
func (g Group) Err() error {
	if fault := g.Fault(); fault != nil {
		return fault
	}
	return nil
}

// Fail notes a fault, unless there is an earlier one.
func (g Group) Fail(fault *Fault) {
	if *g.fault == nil {
		*g.fault = fault
	}
}

// Invalid notes that the value of an AVP cannot be accepted.
func (g Group) Invalid(kind Attribute, why string) {
	a, _ := g.one(kind)
	g.Fail(Faultf(InvalidAVPValue, "AVP %d %s", kind.Code, why).About(a))
}

// All returns every AVP of a kind.
func (g Group) All(kind Attribute) (found []AVP) {
	for _, a := range g.avps {
		if a.Is(kind) {
			found = append(found, a)
		}
	}
	return found
}

func (g Group) one(kind Attribute) (found AVP, present bool) {
	for _, a := range g.avps {
		if !a.Is(kind) {
			continue
		}
		if present {
			g.Fail(Faultf(AVPOccursTooManyTimes, "AVP %d may occur only once", a.Code).About(a))
			break
		}
		found, present = a, true
	}
	return found, present
}

// Has reports whether there is an AVP of a kind that occurs once at most.
func (g Group) Has(kind Attribute) bool {
	_, present := g.one(kind)
	return present
}

// Require notes the first of some AVPs that is missing.
func (g Group) Require(kinds ...Attribute) {
	for _, kind := range kinds {
		if !g.Has(kind) {
			g.Fail(Faultf(MissingAVP, "AVP %d is missing", kind.Code).About(kind.Example()))
		}
	}
}

// Bytes returns an OctetString, or nil.
func (g Group) Bytes(kind Attribute) []byte {
	a, _ := g.one(kind)
	return a.Data
}

// Text returns a string, or "".
func (g Group) Text(kind Attribute) string {
	data := g.Bytes(kind)
	if len(data) > MaxText || !utf8.Valid(data) {
		g.Invalid(kind, "is too long, or is not UTF-8")
		return ""
	}
	return string(data)
}

// Uint returns an Unsigned32, or absent.
func (g Group) Uint(kind Attribute, absent uint32) uint32 {
	if a, present := g.one(kind); present {
		return g.number(a, absent)
	}
	return absent
}

// Enum returns a number from least to most, or absent.
func (g Group) Enum(kind Attribute, least, most, absent uint32) uint32 {
	value := g.Uint(kind, absent)
	if g.Has(kind) && (value < least || value > most) {
		g.Invalid(kind, "is out of range")
		return absent
	}
	return value
}

// Uints returns every Unsigned32 of a kind.
func (g Group) Uints(kind Attribute) (values []uint32) {
	for _, a := range g.All(kind) {
		values = append(values, g.number(a, 0))
	}
	return values
}

func (g Group) number(a AVP, absent uint32) uint32 {
	if len(a.Data) != 4 {
		g.Fail(Faultf(InvalidAVPLength, "AVP %d holds %d bytes, not 4", a.Code, len(a.Data)).About(a.Example()))
		return absent
	}
	return uint32(a.Data[0])<<24 | uint32(a.Data[1])<<16 | uint32(a.Data[2])<<8 | uint32(a.Data[3])
}

// Group returns the members of a grouped AVP, of which an absent one has none.
func (g Group) Group(kind Attribute) Group { return g.open(kind, g.Bytes(kind)) }

// Groups returns the members of each grouped AVP of a kind.
func (g Group) Groups(kind Attribute) (groups []Group) {
	for _, a := range g.All(kind) {
		groups = append(groups, g.open(kind, a.Data))
	}
	return groups
}

func (g Group) open(kind Attribute, data []byte) Group {
	avps, fault := splitAVPs(data)
	if fault != nil {
		g.Fail(fault.About(kind.Example()))
	}
	return Group{avps, g.fault}
}

// refuseUnknown notes a mandatory AVP from outside the ranges that Gx and Rx draw on. Those within
// them concern charging, access types and the like, which a gateway must be free to report.
func (g Group) refuseUnknown() {
	for _, a := range g.avps {
		if a.Mandatory && (a.Code == 0 || a.Code > highestCode[a.Vendor]) {
			g.Fail(Faultf(AVPUnsupported, "AVP %d of vendor %d is mandatory, and unknown here", a.Code, a.Vendor).About(a))
		}
	}
}
