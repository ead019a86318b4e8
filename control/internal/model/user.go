package model

import (
	"maps"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
)

// User is a responder, or a machine that is treated as one.
type User api.User

// Kind implements [Record].
func (*User) Kind() Kind { return KindUser }

// Key implements [Record].
func (u *User) Key() string { return u.ID }

// Validate implements [Record].
func (u *User) Validate() error {
	var c checks
	c.id("user_id", u.ID)
	c.id("agency", u.Agency)
	c.text("alias", u.Alias)
	c.text("functional_alias", u.FunctionalAlias)
	c.add("type", optional(u.Type, UserTypes))
	c.text("role", u.Role)
	c.add("duty", optional(u.Duty, Duties))
	c.text("template", u.Template)
	c.text("profile", u.Profile)
	c.atMost("devices", len(u.SignIns), MaxSignIns)
	for i, signIn := range u.SignIns {
		if c.err != nil {
			break
		}
		c.add("imsi", CheckIMSI(signIn.IMSI))
		_, err := OptionalPrefix(signIn.Address)
		c.add("address", err)
		c.that(!slices.Contains(u.SignIns[:i], signIn), "devices", "%s is listed twice", signIn.IMSI)
	}
	c.ids("influence", slices.Sorted(maps.Keys(u.Influence)), MaxChosenApps)
	for _, influence := range u.Influence {
		c.add("influence", OneOf(influence, Influences))
	}
	return c.err
}

// IMSIs returns the user's devices, each once.
func (u *User) IMSIs() []string {
	imsis := make([]string, len(u.SignIns))
	for i, signIn := range u.SignIns {
		imsis[i] = signIn.IMSI
	}
	return Sorted(imsis)
}

// SignedOut returns a copy of the user that is not on the device.
func (u *User) SignedOut(imsi string) *User {
	changed := *u
	changed.SignIns = slices.DeleteFunc(slices.Clone(u.SignIns), func(s api.SignIn) bool { return s.IMSI == imsi })
	return &changed
}

// SignedIn returns a copy of the user that is on the device, in the given way only.
func (u *User) SignedIn(signIn api.SignIn) *User {
	changed := u.SignedOut(signIn.IMSI)
	changed.SignIns = append(changed.SignIns, signIn)
	return changed
}

// Device is an agency's record of a radio or a modem.
type Device api.Device

// Kind implements [Record].
func (*Device) Kind() Kind { return KindDevice }

// Key implements [Record].
func (d *Device) Key() string { return d.IMSI }

// Validate implements [Record].
func (d *Device) Validate() error {
	var c checks
	c.add("imsi", CheckIMSI(d.IMSI))
	c.id("agency", d.Agency)
	c.text("name", d.Name)
	return c.err
}

// Group is users who share an application, such as a talk group.
type Group api.Group

// Kind implements [Record].
func (*Group) Kind() Kind { return KindGroup }

// Key implements [Record].
func (g *Group) Key() string { return g.ID }

// Validate implements [Record].
func (g *Group) Validate() error {
	var c checks
	c.id("id", g.ID)
	c.id("agency", g.Agency)
	c.text("name", g.Name)
	c.add("type", optional(g.Type, UserTypes))
	c.id("application", g.Application)
	c.ids("members", g.Members, MaxMembers)
	return c.err
}
