package release

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// description is the part of an OpenAPI document that a caller depends on.
type description struct {
	Paths      map[string]map[string]operation
	Components struct{ Schemas map[string]*schema }
}

type operation struct {
	ID         string   `json:"operationId"`
	Roles      []string `json:"x-roles"`
	Parameters []struct {
		Name, In string
		Required bool
		Schema   *schema
	}
	RequestBody body
	Responses   map[string]body
}

type body struct {
	Content map[string]struct{ Schema *schema }
}

type schema struct {
	Ref                  string `json:"$ref"`
	Type, Default        any
	Enum                 []any
	Required             []string
	Items                *schema
	Properties           map[string]*schema
	AdditionalProperties json.RawMessage
}

// routeFacts returns every route with its roles, parameters and JSON fields. The names of schemas are
// left out, since they are those of Go types and appear in no request or answer.
func routeFacts(openAPI string) (facts, error) {
	var d description
	if err := json.Unmarshal([]byte(openAPI), &d); err != nil {
		return nil, err
	}
	f := facts{}
	for path, methods := range d.Paths {
		for method, o := range methods {
			route := strings.ToUpper(method) + " " + path
			f[route] = o.ID
			for _, role := range o.Roles {
				f[route+" for "+role] = "allowed"
			}
			for _, parameter := range o.Parameters {
				name := route + "." + parameter.In + " " + parameter.Name
				d.addSchema(f, name, parameter.Schema, true, nil)
				if parameter.Required {
					f[name+requiredSuffix] = "yes"
				}
			}
			for media, content := range o.RequestBody.Content {
				d.addSchema(f, route+" takes "+media, content.Schema, true, nil)
			}
			for status, response := range o.Responses {
				f[route+" "+status] = "an answer"
				for media, content := range response.Content {
					d.addSchema(f, route+" "+status+" "+media, content.Schema, false, nil)
				}
			}
		}
	}
	return f, nil
}

// addSchema adds a value and its members. Within holds the references that led here.
func (d *description) addSchema(f facts, path string, s *schema, request bool, within []string) {
	if s == nil || slices.Contains(within, s.Ref) {
		return
	}
	if s.Ref != "" {
		d.addSchema(f, path, d.Components.Schemas[strings.TrimPrefix(s.Ref, "#/components/schemas/")], request, append(slices.Clone(within), s.Ref))
		return
	}
	f[path] = strings.Trim(strings.ReplaceAll(fmt.Sprint(s.Type), "null", ""), "[ ]")
	if s.Default != nil {
		f[path+" by default"] = fmt.Sprint(s.Default)
	}
	for _, value := range s.Enum {
		f[fmt.Sprint(path, " may be ", value)] = "yes"
	}
	for _, name := range s.Required {
		if request {
			f[path+"."+name+requiredSuffix] = "yes"
		} else {
			f[path+"."+name+" is always there"] = "yes"
		}
	}
	for name, property := range s.Properties {
		d.addSchema(f, path+"."+name, property, request, within)
	}
	d.addSchema(f, path+"[]", s.Items, request, within)
	if values := new(schema); json.Unmarshal(s.AdditionalProperties, values) == nil {
		d.addSchema(f, path+".*", values, request, within)
	}
}
