package release

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/internal/lab"
)

const modulePrefix = "github.com/firelane-lte/firelane/"

// module holds a source tree's packages as the compiler sees them, by their paths within the module.
type module map[string]*types.Package

func loadModule(t *testing.T, source string) module {
	listing, err := run(source, "go", "list", "-buildvcs=false", "-export", "-deps", "-f", `{{if ne .Name "main"}}{{.ImportPath}} {{.Export}}{{end}}`, "./...")
	lab.Must(t, err)
	exports := map[string]string{}
	for line := range strings.Lines(listing) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		exports[path] = file
	}
	packages := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	m := module{}
	for path, file := range exports {
		if within, ours := strings.CutPrefix(path, modulePrefix); ours && file != "" {
			m[within], err = packages.Import(path)
			lab.Must(t, err)
		}
	}
	return m
}

// importable returns the exported names that another module can use.
func (m module) importable() map[string]types.Object {
	objects := map[string]types.Object{}
	for path, pkg := range m {
		for _, name := range pkg.Scope().Names() {
			if token.IsExported(name) && !slices.Contains(strings.Split(path, "/"), "internal") {
				objects[path+"."+name] = pkg.Scope().Lookup(name)
			}
		}
	}
	return objects
}

func (m module) importableTypes() []string {
	objects := m.importable()
	maps.DeleteFunc(objects, func(_ string, object types.Object) bool { _, is := object.(*types.TypeName); return !is })
	return slices.Sorted(maps.Keys(objects))
}

// goAPI describes all that another module can reach. Unlike apidiff, it follows the internal types
// that exported functions return, and lets such a type move or be renamed, since no caller can name it.
// The names are the release's types, which keep those names wherever they are now declared.
func (m module) goAPI(names []string) facts {
	objects, d := m.importable(), describer{facts{}, map[types.Type]string{}, map[types.Type]bool{}}
	for _, name := range names {
		if object := objects[name]; object != nil {
			d.names[types.Unalias(object.Type())] = name
		}
	}
	for name, object := range objects {
		switch object := object.(type) {
		case *types.TypeName:
			d.facts[name] = "type " + d.members(name, types.Unalias(object.Type()))
		case *types.Const:
			d.facts[name] = "const " + d.describe(name, object.Type()) + " = " + object.Val().ExactString()
		case *types.Var:
			d.facts[name] = "var " + d.describe(name, object.Type())
		default:
			d.facts[name] = d.describe(name, object.Type())
		}
	}
	return d.facts
}

type describer struct {
	facts facts
	names map[types.Type]string
	// open holds the types being described, which a recursive type meets again.
	open map[types.Type]bool
}

// describe returns how a type is written. For one that has no importable name, it adds the members under path.
func (d describer) describe(path string, t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		if name := d.names[t]; name != "" {
			return name
		}
		if pkg := t.Obj().Pkg(); pkg != nil && strings.HasPrefix(pkg.Path(), modulePrefix) {
			return d.members(path, t)
		}
		name, _, _ := strings.Cut(t.String(), "[")
		for argument := range t.TypeArgs().Types() {
			name += "[" + d.describe(path, argument) + "]"
		}
		return name
	case *types.Pointer:
		return "*" + d.describe(path, t.Elem())
	case *types.Slice:
		return "[]" + d.describe(path, t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), d.describe(path, t.Elem()))
	case *types.Map:
		return "map[" + d.describe(path+"(key)", t.Key()) + "]" + d.describe(path, t.Elem())
	case *types.Signature:
		return fmt.Sprintf("func(%s) (%s) variadic=%t", d.tuple(path+"(parameter", t.Params()), d.tuple(path+"(result", t.Results()), t.Variadic())
	case *types.Struct:
		return "struct"
	default:
		return t.String()
	}
}

func (d describer) tuple(path string, tuple *types.Tuple) string {
	var parts []string
	for i := range tuple.Len() {
		parts = append(parts, d.describe(fmt.Sprintf("%s %d)", path, i), tuple.At(i).Type()))
	}
	return strings.Join(parts, ", ")
}

// members adds a type's exported fields and methods, and describes what it is made of.
func (d describer) members(path string, t types.Type) string {
	if d.open[t] {
		return "itself"
	}
	d.open[t] = true
	defer delete(d.open, t)
	if types.Comparable(t) && hasExportedFields(t) {
		d.facts[path+" is comparable"] = "yes"
	}
	for prefix, receiver := range map[string]types.Type{"": types.NewPointer(t), " (by value)": t} {
		for method := range types.NewMethodSet(receiver).Methods() {
			if name := path + "." + method.Obj().Name(); method.Obj().Exported() {
				d.facts[name+prefix] = d.describe(name, method.Type())
			}
		}
	}
	if fields, ok := t.Underlying().(*types.Struct); ok {
		for i := range fields.NumFields() {
			if field := fields.Field(i); field.Exported() {
				key, _, _ := strings.Cut(reflect.StructTag(fields.Tag(i)).Get("json"), ",")
				d.facts[path+"."+field.Name()] = d.describe(path+"."+field.Name(), field.Type())
				if key != "" {
					d.facts[path+"."+field.Name()+" in JSON"] = key
				}
			}
		}
	}
	return d.describe(path, t.Underlying())
}

// hasExportedFields tells a value, which callers may compare, from a handle, which they only point to.
func hasExportedFields(t types.Type) bool {
	fields, ok := t.Underlying().(*types.Struct)
	return ok && slices.ContainsFunc(slices.Collect(fields.Fields()), (*types.Var).Exported)
}

// configKeys returns the keys of firelane.yaml.
func (m module) configKeys(t *testing.T) facts {
	pkg := m["internal/config"]
	if pkg == nil || pkg.Scope().Lookup("Config") == nil {
		t.Fatal("internal/config.Config has moved, so say here where the keys are declared")
	}
	keys := facts{}
	keys.addKeys("", pkg.Scope().Lookup("Config").Type())
	return keys
}

func (f facts) addKeys(path string, t types.Type) {
	switch t := t.Underlying().(type) {
	case *types.Pointer:
		f.addKeys(path, t.Elem())
	case *types.Slice:
		f.addKeys(path+"[]", t.Elem())
	case *types.Map:
		f.addKeys(path+".*", t.Elem())
	case *types.Struct:
		for i := range t.NumFields() {
			key, option, _ := strings.Cut(reflect.StructTag(t.Tag(i)).Get("yaml"), ",")
			name := strings.TrimPrefix(path+"."+key, ".")
			if option == "inline" {
				f.addKeys(path, t.Field(i).Type())
			} else if key != "" {
				f[name] = "a key"
				f.addKeys(name, t.Field(i).Type())
			}
			if option == "required" {
				f[name+requiredSuffix] = "yes"
			}
		}
	}
}
