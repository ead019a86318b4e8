// Package auth decides who may do what.
//
// A caller's role gives it permissions, each of which opens some routes. Within a route, the checks here
// keep the caller to their own agency, and what belongs to another agency looks absent. The package is
// pure: it has no clock, network or disk, and no locks.
package auth

import (
	"errors"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Caller is whom a request is from. The zero value is nobody, and may do nothing.
type Caller api.Caller

// Owner is the caller on the state directory's socket.
var Owner = Caller{Name: "socket", Role: api.RoleNetworkAdmin, AllAgencies: true}

// ErrForbidden means that the caller may see something, but may not do this to it.
var ErrForbidden = errors.New("forbidden")

func forbiddenf(format string, args ...any) error { return model.Errorf(ErrForbidden, format, args...) }

// Covers reports whether what belongs to an agency is the caller's business. What belongs to none is the network's.
func (c Caller) Covers(agency string) bool {
	return c.AllAgencies || agency != "" && agency == c.Agency
}

func (c Caller) administersNetwork() bool { return c.Role == api.RoleNetworkAdmin }

func (c Caller) administers() bool { return c.administersNetwork() || c.Role == api.RoleAgencyAdmin }

// Author returns the caller as the history names it.
func (c Caller) Author() api.Author { return api.Author{Name: c.Name, Role: c.Role, Token: c.Token} }
