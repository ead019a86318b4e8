package engine

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/internal/policy"
)

// Role bounds what a caller may do.
type Role string

// The roles.
const (
	NetworkAdmin Role = "network-admin"
	AgencyAdmin  Role = "agency-admin"
	Dispatcher   Role = "dispatcher"
	Responder    Role = "responder"
	Application  Role = "application"
)

// Roles lists every [Role].
var Roles = []Role{NetworkAdmin, AgencyAdmin, Dispatcher, Responder, Application}

// Caller is whom a request is from.
type Caller struct {
	Token       string `json:"id,omitempty" doc:"The token's ID; absent on the socket"`
	Name        string `json:"name"`
	Role        Role   `json:"role" enum:"network-admin,agency-admin,dispatcher,responder,application"`
	Agency      string `json:"agency,omitempty"`
	AllAgencies bool   `json:"all_agencies,omitempty"`
	User        string `json:"user_id,omitempty" doc:"Who a responder is"`
}

// Owner is the caller on the state directory's socket.
var Owner = Caller{Name: "socket", Role: NetworkAdmin, AllAgencies: true}

// Covers reports whether what belongs to an agency is the caller's business. What belongs to none is the network's.
func (c Caller) Covers(agency string) bool {
	return c.AllAgencies || agency != "" && agency == c.Agency
}

// Administers reports whether the caller is an administrator of either kind.
func (c Caller) Administers() bool { return c.Role == NetworkAdmin || c.Role == AgencyAdmin }

// Author returns the caller as the history names it.
func (c Caller) Author() Author { return Author{Name: c.Name, Role: c.Role, Token: c.Token} }

// TokenInfo is all that may be shown of a token.
type TokenInfo struct {
	Caller
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires,omitzero" required:"false"`
}

// Token is stored with a hash of its secret. The secret is 128 random bits, so a fast hash is enough.
type Token struct {
	TokenInfo
	Hash string `json:"hash"`
}

const tokenPrefix = "flt_"

// NewID returns a short random ID that is easy to read out.
func NewID() string { return strings.ToLower(rand.Text()[:10]) }

// NewToken returns a token with a new ID, and the text that its holder presents.
func NewToken(info TokenInfo) (Token, string) {
	info.Token = NewID()
	text := tokenPrefix + info.Token + "_" + rand.Text()
	return Token{info, Hash(text)}, text
}

// Hash returns the SHA-256 of a text, in hexadecimal.
func Hash(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:])
}

// Authenticate returns the holder of a token, or false if it is unknown, revoked or expired.
func (s *State) Authenticate(text string, now time.Time) (Caller, bool) {
	id, _, _ := strings.Cut(strings.TrimPrefix(text, tokenPrefix), "_")
	token := s.Tokens.Get(id)
	if token == nil || subtle.ConstantTimeCompare([]byte(token.Hash), []byte(Hash(text))) != 1 {
		return Caller{}, false
	}
	return s.Holder(id, now)
}

// Holder is [State.Authenticate] for a token that has been presented before.
func (s *State) Holder(id string, now time.Time) (Caller, bool) {
	token := s.Tokens.Get(id)
	if token == nil || !token.Expires.IsZero() && !now.Before(token.Expires) {
		return Caller{}, false
	}
	if token.Role == Responder {
		// The token was one agency's to give, and does not follow its user to another.
		if user := policy.Get[*policy.User](s.Model, token.User); user == nil || user.Agency != token.Agency {
			return Caller{}, false
		}
	}
	return token.Caller, true
}
