package api_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"

	"github.com/firelane-lte/firelane/control/api"
)

// A dispatch system starts an emergency, and then reads what has happened.
func Example() {
	ctx := context.Background()
	// In your program, the URL is the engine's listen address, and the token is from firelane tokens create.
	url, token, stop := startEngine()
	defer stop()
	client := api.NewClient(url, token)

	medic := api.User{ID: "medic-12", Agency: "default", SignIns: []api.SignIn{{IMSI: "001010000000001"}}}
	if err := client.Do(ctx, http.MethodPut, api.Path("/v1/users/%s", medic.ID), medic, nil); err != nil {
		log.Panic(err)
	}

	outcome, err := client.StartEmergency(ctx, "medic-12")
	if err != nil {
		log.Panic(err)
	}
	// An emergency that is stored may still raise nothing. Always show the warnings.
	fmt.Println("bearers raised:", *outcome.Raised)
	fmt.Println("last warning:", outcome.Warnings[len(outcome.Warnings)-1])

	for alarm, err := range api.List[api.Alarm](ctx, client, "/v1/emergencies", nil) {
		if err != nil {
			log.Panic(err)
		}
		fmt.Println("in force:", alarm.User, alarm.IMSIs)
	}

	for event, err := range client.Events(ctx, map[string][]string{"type": {"emergency"}, "after": {"0"}}) {
		if err != nil {
			log.Panic(err)
		}
		fmt.Println("event:", event.Summary, "by", event.By.Name)
		break
	}

	_, err = client.StartEmergency(ctx, "nobody")
	if refusal, ok := errors.AsType[*api.Error](err); ok {
		fmt.Println("refused:", refusal.Status, refusal.Message)
	}

	// Output:
	// bearers raised: 0
	// last warning: no agent is connected
	// in force: medic-12 [001010000000001]
	// event: emergency of medic-12 started by Example dispatch
	// refused: 404 there is no user "nobody"
}
