package auth

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Token is stored with a hash of its secret. The secret is 128 random bits, so a fast hash is enough.
type Token struct {
	api.TokenInfo
	Hash string `json:"hash"`
}

const tokenPrefix = "flt_"

// NewToken returns a token with a new ID, and the text that its holder presents.
func NewToken(info api.TokenInfo) (Token, string) {
	info.Token = model.NewID()
	text := tokenPrefix + info.Token + "_" + rand.Text()
	return Token{info, Hash(text)}, text
}

// Hash returns the SHA-256 of a text, in hexadecimal.
func Hash(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:])
}

// TokenID returns the ID of the token that a presented text claims to be.
func TokenID(text string) string {
	id, _, _ := strings.Cut(strings.TrimPrefix(text, tokenPrefix), "_")
	return id
}

// Matches reports whether a presented text is this token. A nil token matches nothing.
func (t *Token) Matches(text string) bool {
	return t != nil && subtle.ConstantTimeCompare([]byte(t.Hash), []byte(Hash(text))) == 1
}

// Holder returns who holds the token, or false if it is nil or no longer good.
func (t *Token) Holder(records *model.Records, now time.Time) (Caller, bool) {
	if t == nil || !t.Expires.IsZero() && !now.Before(t.Expires) {
		return Caller{}, false
	}
	if t.Role == api.RoleResponder {
		// The token was one agency's to give, and does not follow its user to another.
		if user := model.Get[*model.User](records, t.User); user == nil || user.Agency != t.Agency {
			return Caller{}, false
		}
	}
	return Caller(t.Caller), true
}

// HolderFor returns whom a new token would stand for, if the caller may make it. It never has more rights than the caller.
func HolderFor(records *model.Records, caller Caller, asked api.TokenRequest) (holder Caller, err error) {
	holder = Caller{Name: asked.Name, Role: asked.Role, User: asked.User, Site: asked.Site, AllAgencies: asked.AllAgencies || asked.Role == api.RoleNetworkAdmin}
	if err := model.CheckText(asked.Name); err != nil {
		return holder, model.Invalidf("name: %v", err)
	}
	if err := model.CheckText(asked.Site); err != nil {
		return holder, model.Invalidf("site: %v", err)
	}
	switch {
	case holder.AllAgencies && !caller.administersNetwork():
		return holder, forbiddenf("only a network administrator may make a token for every agency")
	case asked.Role == api.RoleCapacity && !caller.administersNetwork():
		return holder, forbiddenf("only a network administrator may make a capacity token")
	case (asked.Role == api.RoleCapacity) != (asked.Site != ""):
		return holder, model.Invalidf("a capacity token, and no other, names a site")
	case (asked.Role == api.RoleResponder) != (asked.User != ""):
		return holder, model.Invalidf("a responder's token, and no other, names a user")
	case asked.Role == api.RoleCapacity && (holder.AllAgencies || asked.Agency != ""):
		return holder, model.Invalidf("a capacity token is for a site, and for no agency")
	case holder.AllAgencies && (asked.Agency != "" || asked.Role == api.RoleAgencyAdmin || asked.Role == api.RoleResponder):
		return holder, model.Invalidf("a token is for one agency or for all; a network-admin's is for all, and an agency-admin's or a responder's for one")
	case holder.AllAgencies || asked.Role == api.RoleCapacity:
		return holder, nil
	case asked.Role == api.RoleResponder:
		user, err := Find[*model.User](records, caller, asked.User)
		if err != nil || cmp.Or(asked.Agency, user.Agency) != user.Agency {
			return holder, model.Invalidf("%v in that agency", model.NotFound(model.KindUser, asked.User))
		}
		holder.Agency = user.Agency
		return holder, nil
	case cmp.Or(asked.Agency, caller.Agency) == "":
		return holder, model.Invalidf("name the token's agency; users for whom none was named are in %q", model.DefaultAgency)
	}
	holder.Agency, err = AgencyFor(records, caller, asked.Agency, nil)
	return holder, err
}
