package hub

import (
	"context"
	"fmt"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// SetTopic is /topic for a face that has no commands: every text is a topic, and
// the empty one clears it. It returns the Ref of the line, as Say does.
func (u *User) SetTopic(ctx context.Context, in, topic string) (refs []string, err error) {
	u.hub.mu.Lock()
	defer u.hub.mu.Unlock()
	s, err := u.seated(in)
	if err != nil {
		return nil, err
	}
	return s.setTopic(ctx, "", text.Clean(topic))
}

func (s *seat) setTopic(ctx context.Context, id, topic string) (refs []string, err error) {
	if len(topic) > text.MaxLine {
		return nil, fmt.Errorf("not set: the topic has %d bytes, and the most is %d", len(topic), text.MaxLine)
	}
	return s.write(ctx, id, draft{kind: record.Topic, body: topic})
}
