package policy

import (
	"maps"
	"slices"
)

// User is a responder, or a machine that is treated as one.
type User struct {
	// ID is the MCPTT user ID, such as Jane.Example.1234@ExampleFire.WA. Any text will do.
	ID              string   `json:"user_id"`
	Agency          string   `json:"agency"`
	Alias           string   `json:"alias,omitempty"`
	FunctionalAlias string   `json:"functional_alias,omitempty"`
	Type            UserType `json:"type,omitempty" enum:"primary,secondary,commercial" doc:"If absent, the template's, or else primary"`
	Role            string   `json:"role,omitempty" doc:"The day-to-day role, such as chief"`
	Duty            Duty     `json:"duty,omitempty" enum:"on,off" doc:"If absent, on"`
	Template        string   `json:"template,omitempty"`
	Profile         string   `json:"profile,omitempty"`
	SignIns         []SignIn `json:"devices,omitempty"`
	// Influence is by application ID.
	Influence map[string]Influence `json:"influence,omitempty" doc:"high, normal or low, by application ID"`
}

// SignIn is a user's presence on a device.
type SignIn struct {
	IMSI string `json:"imsi"`
	// Address is the user's inner address or prefix behind a shared modem. Without it they have the whole device.
	Address string `json:"address,omitempty" doc:"The user's inner address or prefix behind a shared modem"`
}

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
		_, err := optionalPrefix(signIn.Address)
		c.add("address", err)
		c.that(!slices.Contains(u.SignIns[:i], signIn), "devices", "%s is listed twice", signIn.IMSI)
	}
	c.ids("influence", slices.Sorted(maps.Keys(u.Influence)), MaxChosenApps)
	for _, influence := range u.Influence {
		c.add("influence", oneOf(influence, Influences))
	}
	return c.err
}

// IMSIs returns the user's devices, each once.
func (u *User) IMSIs() []string {
	imsis := make([]string, len(u.SignIns))
	for i, signIn := range u.SignIns {
		imsis[i] = signIn.IMSI
	}
	return sorted(imsis)
}

// SignedOut returns a copy of the user that is not on the device.
func (u *User) SignedOut(imsi string) *User {
	changed := *u
	changed.SignIns = slices.DeleteFunc(slices.Clone(u.SignIns), func(s SignIn) bool { return s.IMSI == imsi })
	return &changed
}

// SignedIn returns a copy of the user that is on the device, in the given way only.
func (u *User) SignedIn(signIn SignIn) *User {
	changed := u.SignedOut(signIn.IMSI)
	changed.SignIns = append(changed.SignIns, signIn)
	return changed
}

// Device is an agency's record of a radio or a modem. Signing in does not need one.
type Device struct {
	IMSI   string `json:"imsi"`
	Agency string `json:"agency"`
	Name   string `json:"name,omitempty"`
}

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

// Group is users who share an application, such as a talk group. For that application they all have
// the group's type where it is better than their own, and any member's emergency or peril.
type Group struct {
	ID          string   `json:"id"`
	Agency      string   `json:"agency"`
	Name        string   `json:"name,omitempty"`
	Type        UserType `json:"type,omitempty" enum:"primary,secondary,commercial"`
	Application string   `json:"application" doc:"The ID or type of the application that the members share"`
	Members     []string `json:"members,omitempty"`
}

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
