package policy

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// documentVersion is the format of what the engine sends to agents, which they also store.
const documentVersion = 1

// A document's key is an IMSI, or one of these.
const (
	policyKey  = "policy"
	areaPrefix = "area."
	appPrefix  = "app."
)

// sharedKey spells an ID in hexadecimal, because a key may become part of a NATS subject.
func sharedKey(prefix, id string) string { return prefix + hex.EncodeToString([]byte(id)) }

func sharedID(prefix, key string) (string, bool) {
	spelled, ok := strings.CutPrefix(key, prefix)
	if !ok {
		return "", false
	}
	id, err := hex.DecodeString(spelled)
	return string(id), err == nil
}

// IsDeviceKey tells the key of one device's document, which is its IMSI, from those that all devices share.
func IsDeviceKey(key string) bool { return model.IsDigits(key) }

// document holds one of its optional fields, as its key says.
type document struct {
	Version      int                `json:"version"`
	Users        []api.Facts        `json:"users,omitempty"`
	Policy       *model.Source      `json:"policy,omitempty"`
	Jurisdiction *api.Jurisdiction  `json:"jurisdiction,omitempty"`
	Application  *model.Application `json:"application,omitempty"`
}

// Document returns what agents need under one key, as JSON, or nil if they need nothing.
func (m *Evaluator) Document(key string) []byte {
	d := document{Version: documentVersion}
	if key == policyKey {
		// The default is sent too, so that agents of another release follow the engine's.
		d.Policy = cmp.Or(model.Get[*model.Source](m.Records, model.SourceKey), &model.Source{YAML: DefaultSource})
	} else if id, ok := sharedID(areaPrefix, key); ok {
		if _, bounded := m.catalog.areas[id]; !bounded {
			return nil
		}
		d.Jurisdiction = &model.Get[*model.Agency](m.Records, id).Jurisdiction
	} else if id, ok := sharedID(appPrefix, key); ok {
		if d.Application = model.Get[*model.Application](m.Records, id); d.Application == nil {
			return nil
		}
	} else if d.Users = m.deviceFacts(key); d.Users == nil {
		return nil
	}
	encoded, _ := json.Marshal(d) // plain fields, and times that were themselves read from JSON
	return encoded
}

// DocumentKeys returns the key of every document.
func (m *Evaluator) DocumentKeys() []string {
	keys := []string{policyKey}
	for id := range m.catalog.areas {
		keys = append(keys, sharedKey(areaPrefix, id))
	}
	for id := range m.catalog.applications {
		keys = append(keys, sharedKey(appPrefix, id))
	}
	return model.Sorted(append(keys, m.UsedDevices()...))
}

// Subscriber returns a device as the model now has it. It is good until the model next changes.
func (m *Evaluator) Subscriber(imsi string) Subscriber {
	return Subscriber{&m.catalog, m.deviceFacts(imsi)}
}

// View is an agent's copy of the documents. Any number of readers may use it at once, but a writer must be alone.
type View struct {
	catalog catalog
	devices map[string][]api.Facts
	// uplifts holds when the uplifts on each device end.
	uplifts map[string][]time.Time
}

// NewView returns a view that knows no device.
func NewView() *View {
	return &View{catalog: newCatalog(), devices: map[string][]api.Facts{}, uplifts: map[string][]time.Time{}}
}

// Subscriber returns a device as the view now has it. It is good until the view next changes.
func (v *View) Subscriber(imsi string) Subscriber { return Subscriber{&v.catalog, v.devices[imsi]} }

// Update is a document that has been read, and can be put into a [View] without fail.
type Update struct {
	key string
	document
}

// ReadDocument checks a document. No data stands for its deletion.
func ReadDocument(key string, data []byte) (Update, error) {
	update := Update{key: key}
	if len(data) == 0 {
		return update, nil
	}
	err := json.Unmarshal(data, &update.document)
	switch {
	case update.Version > documentVersion:
		err = fmt.Errorf("it has format %d, and this release reads up to %d: upgrade Firelane here", update.Version, documentVersion)
	case err != nil:
	case update.Policy != nil && update.Policy.YAML != DefaultSource:
		_, err = Parse("policy", []byte(update.Policy.YAML))
	case update.Application != nil:
		err = update.Application.Validate()
	}
	if err != nil {
		return Update{}, fmt.Errorf("treatment %.60q: %w", key, err)
	}
	return update, nil
}

// Put applies an update.
func (v *View) Put(update Update) {
	if update.key == policyKey {
		v.catalog.setPolicy(update.Policy)
	} else if id, ok := sharedID(areaPrefix, update.key); ok {
		v.catalog.setArea(id, *cmp.Or(update.Jurisdiction, &api.Jurisdiction{}))
	} else if id, ok := sharedID(appPrefix, update.key); ok {
		v.catalog.setApplication(id, update.Application)
	} else if IsDeviceKey(update.key) {
		v.setDevice(update.key, update.Users)
	}
}

func (v *View) setDevice(imsi string, users []api.Facts) {
	delete(v.devices, imsi)
	delete(v.uplifts, imsi)
	if len(users) > 0 {
		v.devices[imsi] = users
	}
	for _, user := range users {
		if !user.UpliftUntil.IsZero() {
			v.uplifts[imsi] = append(v.uplifts[imsi], user.UpliftUntil)
		}
	}
}

// Ended returns the devices on which an uplift ended after one time and no later than another.
func (v *View) Ended(after, until time.Time) []string {
	var imsis []string
	for imsi, ends := range v.uplifts {
		for _, end := range ends {
			if end.After(after) && !end.After(until) {
				imsis = append(imsis, imsi)
			}
		}
	}
	return model.Sorted(imsis)
}
