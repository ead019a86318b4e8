package model

import "regexp"

var eventType = regexp.MustCompile(`^(emergency|peril|uplift|incident|bearer|user|roster|device|group|application|template|profile|agency|policy|token|webhook)` +
	`(\.(started|cleared|expired|opened|closed|assigned|released|preempted|refused|restored|imported|created|changed|deleted|revoked))?$`)

// CheckEventTypes refuses a misspelt type, which would otherwise quietly match nothing.
func CheckEventTypes(types []string) error {
	for _, typ := range types {
		if !eventType.MatchString(typ) {
			return Invalidf("%.60q is not a type of event, such as emergency or incident.closed", typ)
		}
	}
	return nil
}
