package auth

import (
	"encoding/json"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Agents are sent the hash of each capacity token, as a document beside the policy's. A link's capacity
// changes just when its agent is most likely to be cut off from the engine.
const tokenKeyPrefix = "token."

// tokenDocument has the version of the policy's documents, so that an agent of an earlier release stores it and reads nothing in it.
type tokenDocument struct {
	Version int    `json:"version"`
	Token   *Token `json:"token"`
}

// DocumentKey returns the key under which agents have the token, or "" if they do not need it. The token may be nil.
func (t *Token) DocumentKey() string {
	if t == nil || t.Role != api.RoleCapacity {
		return ""
	}
	return tokenKeyPrefix + t.Token
}

// Document returns what agents have under [Token.DocumentKey], or nil.
func (t *Token) Document() []byte {
	if t.DocumentKey() == "" {
		return nil
	}
	return model.JSON(tokenDocument{1, t})
}

// TokenOfKey returns the ID of the token that a document's key stands for, if it stands for one.
func TokenOfKey(key string) (id string, isToken bool) { return strings.CutPrefix(key, tokenKeyPrefix) }

// AuthenticateAtAgent returns the holder of a capacity token that is among an agent's documents, or false.
func AuthenticateAtAgent(document func(key string) []byte, text string, now time.Time) (Caller, bool) {
	var found tokenDocument
	if json.Unmarshal(document(tokenKeyPrefix+TokenID(text)), &found) != nil || found.Token.DocumentKey() == "" || !found.Token.Matches(text) {
		return Caller{}, false
	}
	return found.Token.Holder(nil, now) // only a responder's token needs the records
}
