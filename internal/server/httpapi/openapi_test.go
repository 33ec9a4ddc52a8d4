package httpapi

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/pushrelay/pushrelay/devices"
	"github.com/pushrelay/pushrelay/internal/query"
)

var document = sync.OnceValue(func() *openapi3.T {
	doc, err := openapi3.NewLoader().LoadFromData(openAPI)
	if err == nil {
		err = doc.Validate(context.Background())
	}
	if err != nil {
		panic("openapi.yaml: " + err.Error())
	}
	return doc
})

// matchesOpenAPI takes a request that has been served, and so has its pattern.
func matchesOpenAPI(t *testing.T, r *http.Request, answer *httptest.ResponseRecorder) {
	t.Helper()
	method, path, isOperation := strings.Cut(r.Pattern, " ")
	if !isOperation {
		return
	}
	response := document().Paths.Value(path).GetOperation(method).Responses.Status(answer.Code)
	if response == nil {
		t.Errorf("openapi.yaml lacks status %d of %s", answer.Code, r.Pattern)
		return
	}
	contentType := answer.Header().Get("Content-Type")
	switch content := response.Value.Content.Get(contentType); {
	case content == nil:
		t.Errorf("openapi.yaml lacks %q for status %d of %s", contentType, answer.Code, r.Pattern)
	case contentType == "application/json":
		if err := content.Schema.Value.VisitJSON(parse[any](t, answer.Body.String())); err != nil {
			t.Errorf("%s: the answer breaks openapi.yaml: %v", r.Pattern, err)
		}
	}
}

func TestOpenAPIListsExactlyTheRoutesAndTheirGuards(t *testing.T) {
	described, served := map[string]bool{}, map[string]bool{}
	for path, item := range document().Paths.Map() {
		for method, operation := range item.Operations() {
			described[method+" "+path] = operation.Security != nil && len(*operation.Security) == 0
		}
	}
	for _, r := range newAPI(Config{Metrics: http.NotFoundHandler()}).routes() {
		served[r.method+" "+r.path] = r.open
	}
	if !maps.Equal(described, served) {
		t.Errorf("described %v\nserved %v", described, served)
	}
}

func TestOpenAPIListsExactlyTheFields(t *testing.T) {
	for name, want := range map[string][]string{
		"Push":           outboxFields.writable(),
		"Registration":   registerFields.writable(),
		"Unregistration": unregisterFields.writable(),
		"UserChoices":    userFields.writable(),
		"ReceiptReport":  receiptFields.writable(),
		"User":           jsonNames[query.User](),
		"TemplateChange": templateFields.writable(),
		"NewCampaign":    campaignFields.writable(),
		"CampaignChange": campaignChangeFields.writable(),
		"Campaign":       jsonNames[query.Campaign](),
		"Progress":       jsonNames[query.Progress](),
		"Row":            jsonNames[query.Row](),
		"Device":         append(jsonNames[devices.Device](), "warning"),
		"Deactivation":   jsonNames[query.Deactivation](),
	} {
		if got := slices.Sorted(maps.Keys(document().Components.Schemas[name].Value.Properties)); !slices.Equal(got, want) {
			t.Errorf("%s has %v, want %v", name, got, want)
		}
	}
	if got, want := registerFields.writable(), jsonNames[devices.Registration](); !slices.Equal(got, want) {
		t.Errorf("the route takes %v, and the registry %v", got, want)
	}
}

func jsonNames[T any]() (names []string) {
	for _, field := range reflect.VisibleFields(reflect.TypeFor[T]()) {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "-" && !field.Anonymous {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func TestOpenAPIExamplesWork(t *testing.T) {
	e := setup(t)
	for line, status := range map[string]int{"POST /push/send": 202, "POST /push/campaigns": 202, "POST /push/devices": 200, "DELETE /push/devices": 200, "POST /push/receipts": 200, "POST /push/dispatch": 200} {
		method, path, _ := strings.Cut(line, " ")
		example, err := json.Marshal(document().Paths.Value(path).GetOperation(method).RequestBody.Value.Content.Get("application/json").Example)
		must(t, err)
		e.call(t, line, string(example), status)
	}
	equal(t, "the served file", e.call(t, "GET /openapi.yaml", "", 200), string(openAPI))
}
