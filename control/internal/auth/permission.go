package auth

import (
	"slices"

	"github.com/firelane-lte/firelane/control/api"
)

// Permission is the right to call a group of routes.
type Permission int

// The permissions. A route that names none needs the first.
const (
	OperateNetwork Permission = iota // agents, sites, bearers, status and reloads
	ManagePolicy                     // the policy file, rate-limit profiles, and the removal of an agency
	ReadPolicy
	ManageRoster // an agency's own record, and its users, devices, groups, templates and applications
	ManageAccess // tokens and webhooks
	ReadHistory  // also usage and reports
	ReadRoster
	Dispatch       // incidents, uplifts, the members of groups, and influence
	ReadOwn        // the caller itself, its agency and applications, one user, the event stream and the OpenAPI description
	SignIn         // also duty
	RaiseAlarms    // emergencies and perils, as far as [CheckStart] and [CheckClear] allow
	ReportCapacity // of the sites that [Caller.CheckSite] allows
)

var (
	networkAdmin = []api.Role{api.RoleNetworkAdmin}
	admins       = []api.Role{api.RoleNetworkAdmin, api.RoleAgencyAdmin}
	supervisors  = []api.Role{api.RoleNetworkAdmin, api.RoleAgencyAdmin, api.RoleDispatcher}
	staff        = []api.Role{api.RoleNetworkAdmin, api.RoleAgencyAdmin, api.RoleDispatcher, api.RoleApplication}
	members      = []api.Role{api.RoleNetworkAdmin, api.RoleAgencyAdmin, api.RoleDispatcher, api.RoleResponder, api.RoleApplication}
)

var holders = map[Permission][]api.Role{
	OperateNetwork: networkAdmin,
	ManagePolicy:   networkAdmin,
	ReadPolicy:     admins,
	ManageRoster:   admins,
	ManageAccess:   admins,
	ReadHistory:    supervisors,
	ReadRoster:     staff,
	Dispatch:       staff,
	ReadOwn:        members,
	SignIn:         members,
	RaiseAlarms:    members,
	ReportCapacity: {api.RoleNetworkAdmin, api.RoleCapacity},
}

// Roles returns the roles that have the permission. The caller must not change them.
func (p Permission) Roles() []api.Role { return holders[p] }

// Check returns an [ErrForbidden] unless the caller's role has a permission.
func (c Caller) Check(p Permission) error {
	if !slices.Contains(p.Roles(), c.Role) {
		return forbiddenf("the role %s may not do this", c.Role)
	}
	return nil
}

// CheckSite returns an [ErrForbidden] unless the caller may report a site's capacity.
func (c Caller) CheckSite(site string) error {
	if err := c.Check(ReportCapacity); err != nil || c.administersNetwork() || c.Site == site {
		return err
	}
	return forbiddenf("this token is for the site %q", c.Site)
}
