package follow

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/clique-mesh/clique/apps/register"
)

func TestGoldenOutput(t *testing.T) {
	for data, want := range map[string]string{
		"":       `{"event":"value","epoch":3,"text":""}` + "\n\n",
		"a\n\tb": `{"event":"value","epoch":3,"text":"a\n\tb"}` + "\na\n\tb\n",
		"\xff":   `{"event":"value","epoch":3,"base64":"/w=="}` + "\n\xff\n",
	} {
		var out strings.Builder
		v := register.Value{Data: []byte(data), Epoch: 3}
		if err := errors.Join(printJSON(&out, v), Print(&out, v)); err != nil || out.String() != want {
			t.Errorf("got %q, %v; want %q", out.String(), err, want)
		}
	}
}

func TestNULIsNoArgument(t *testing.T) {
	err := run(t.Context(), "unused", register.Value{Data: []byte("a\x00b")}, io.Discard)
	if err == nil || !strings.Contains(err.Error(), "NUL") {
		t.Errorf("got %v", err)
	}
}
