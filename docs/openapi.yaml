openapi: 3.0.3
info:
  title: The shop's API of the AllScale webhook receiver
  version: "1"
  description: It is on the public listener while API_TOKEN or a store's api_token is set. A store's token sees only that store. Objects may gain fields, and events may gain types.
  license: {name: MIT}
security: [{token: []}]

paths:
  /v1/events:
    get:
      operationId: listEvents
      summary: The first events after a seq
      description: >-
        A page also ends once it holds 1 MiB, so only an empty one means that there are no more.
        An after that this database has not reached is 409.
      parameters:
        - {name: after, in: query, schema: {type: integer, format: int64, minimum: 0, default: 0}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
        - {name: wait, in: query, description: Seconds to hold an empty answer., schema: {type: integer, minimum: 0, maximum: 60, default: 0}}
      responses:
        "200":
          description: A page, in seq order.
          content:
            application/json:
              schema:
                type: object
                required: [events, next]
                properties:
                  events: {type: array, items: {$ref: "#/components/schemas/Event"}}
                  next: {type: integer, format: int64, description: The after of the next request.}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "409": {$ref: "#/components/responses/Problem"}
        "429": {$ref: "#/components/responses/Later"}
        "503": {$ref: "#/components/responses/Later"}

  /v1/events/{seq}/decline:
    post:
      operationId: declineEvent
      summary: Say that the shop will not fulfil an order for a matched event
      description: >-
        The payment stops paying for its order, and a case opens. That is durable when it is answered, and safe to repeat.
        Only the system that owns the order may call this. The body is at most 16 KiB.
      parameters:
        - {name: seq, in: path, required: true, description: The event's own and not data.seq., schema: {type: integer, format: int64}}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                reason: {type: string, nullable: true, description: For the person who gets the case. It is cut at 200 characters.}
      responses:
        "200":
          description: The event no longer holds its order.
          content:
            application/json:
              schema:
                type: object
                required: [seq, declined]
                properties:
                  seq: {type: integer, format: int64}
                  declined: {type: boolean, description: False if this call changed nothing.}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"} # the event is unknown, or is another store's
        "409": {$ref: "#/components/responses/Problem"} # the event is not matched
        "413": {$ref: "#/components/responses/Problem"}
        "429": {$ref: "#/components/responses/Later"}
        "503": {$ref: "#/components/responses/Later"}

  /v1/orders/{store}:
    get:
      operationId: getOrder
      summary: How an order stands
      description: AllScale is asked sooner about its unpaid checkouts.
      parameters:
        - {name: store, in: path, required: true, description: Its name in the receiver's settings., schema: {type: string, example: default}}
        - {name: order_id, in: query, required: true, schema: {type: string}}
        - name: test
          in: query
          description: The test order of this id, or the real one. By default it is the real one, unless only a test order is known.
          schema: {type: boolean}
      responses:
        "200":
          description: The order.
          content: {application/json: {schema: {$ref: "#/components/schemas/Order"}}}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "429": {$ref: "#/components/responses/Later"}
        "503": {$ref: "#/components/responses/Later"}

  /v1/checkouts/{store}:
    post:
      operationId: createCheckout
      summary: Create a checkout at AllScale, and register it
      description: It is answered within 15 s. The body is at most 16 KiB. Nothing about the payer is stored.
      parameters:
        - {name: store, in: path, required: true, description: Its name in the receiver's settings., schema: {type: string, example: default}}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [order_id, price]
              properties:
                order_id: {type: string, description: 1 to 2000 bytes.}
                price:
                  type: object
                  additionalProperties: false
                  required: [amount, currency]
                  properties:
                    amount: {oneOf: [{type: string}, {type: number}], description: "In whole units and no finer than hundredths. The error of a floating-point sum is dropped.", example: "12.34"}
                    currency: {type: string, description: "USDT, USDC, AUD, CAD, CNY, EUR, GBP, HKD, JPY, SGD, USD, or AllScale's own number for another, which is not its ISO 4217 number.", example: USD}
                test: {type: boolean, default: false, description: Whether test coins may pay it.}
                description: {type: string, description: Shown to the payer.}
                redirect_url: {type: string, description: Where the payer goes afterwards.}
                user_id: {type: string}
                user_name: {type: string}
                extra: {oneOf: [{type: object}, {type: array, items: {}, maxItems: 0}], description: It comes back as extra_obj. An empty array means none.}
                accepted_coins: {type: array, items: {type: string, enum: [USDT, USDC]}}
      responses:
        "201":
          description: A new checkout.
          content: {application/json: {schema: {$ref: "#/components/schemas/PayableCheckout"}}}
        "200":
          description: An earlier checkout at the order's price. Money is on its way to it, or the same request got it within five minutes.
          content: {application/json: {schema: {$ref: "#/components/schemas/PayableCheckout"}}}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "409": {$ref: "#/components/responses/Problem"} # the order is paid, or is about to be
        "413": {$ref: "#/components/responses/Problem"}
        "429": {$ref: "#/components/responses/Later"}
        "502": {$ref: "#/components/responses/Problem"} # AllScale is away, refuses the store's credentials, or gave a checkout that cannot be used
        "503": {$ref: "#/components/responses/Later"}

  /v1/checkouts/{store}/{intent_id}:
    parameters:
      - {name: store, in: path, required: true, description: Its name in the receiver's settings., schema: {type: string, example: default}}
      - {name: intent_id, in: path, required: true, schema: {type: string}}
    put:
      operationId: registerCheckout
      summary: Say what a checkout should bring, and have it watched
      description: The same registration again is 200. A different one is 409, and changes nothing. The body is at most 16 KiB.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                order_id: {type: string, nullable: true, description: At most 2000 bytes.}
                price:
                  type: object
                  nullable: true
                  additionalProperties: false
                  required: [amount, currency]
                  properties:
                    amount: {oneOf: [{type: string}, {type: number}], description: In whole units. A number is read exactly., example: "12.34"}
                    currency: {type: string, description: A code or a coin or AllScale's number for a currency., example: USD}
                test: {type: boolean, default: false, description: Whether test coins may pay it.}
      responses:
        "200": {$ref: "#/components/responses/Checkout"}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "409": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/Problem"}
        "429": {$ref: "#/components/responses/Later"}
        "503": {$ref: "#/components/responses/Later"}
    get:
      operationId: getCheckout
      summary: A checkout's registration, status and payments
      description: If it is unpaid, AllScale is asked about it sooner.
      responses:
        "200": {$ref: "#/components/responses/Checkout"}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "429": {$ref: "#/components/responses/Later"}
        "503": {$ref: "#/components/responses/Later"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer}

  responses:
    Checkout:
      description: The checkout.
      content: {application/json: {schema: {$ref: "#/components/schemas/Checkout"}}}
    Problem:
      description: The request was refused.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Later:
      description: The replica is at a limit, or Postgres is away. Any request is safe to repeat.
      headers: {Retry-After: {required: true, schema: {type: integer}}}
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}

  schemas:
    Text: {type: string, nullable: true}
    Integer: {type: integer, format: int64, nullable: true}
    Amount: {type: string, nullable: true, pattern: '^-?\d+(\.\d+)?$', description: An exact decimal.}
    Price:
      type: object
      required: [amount, currency]
      properties:
        amount: {type: string, pattern: '^-?\d+(\.\d+)?$'}
        currency: {type: string}
    PriceOrNull:
      type: object
      nullable: true
      required: [amount, currency]
      properties:
        amount: {type: string, pattern: '^-?\d+(\.\d+)?$'}
        currency: {type: string}

    Problem:
      type: object
      description: RFC 9457.
      required: [title, status, detail]
      properties:
        title: {type: string}
        status: {type: integer}
        detail: {type: string}
        field: {type: string, description: What is to blame., example: price.amount}

    Checkout:
      type: object
      required: [store, checkout_intent_id, order_id, price, test, registered_at, status, status_name, paid, payments]
      properties:
        store: {type: string}
        checkout_intent_id: {type: string}
        order_id: {$ref: "#/components/schemas/Text"}
        price: {$ref: "#/components/schemas/PriceOrNull"}
        test: {type: boolean}
        registered_at: {type: string, format: date-time, nullable: true}
        status: {type: integer, nullable: true, description: AllScale's number when it was last asked. It may lag behind payments.}
        status_name: {$ref: "#/components/schemas/Text"}
        paid: {type: boolean, description: As in its Order. It may have been paid through another checkout.}
        payments: {type: array, maxItems: 20, description: The first ones., items: {$ref: "#/components/schemas/PaymentNow"}}

    Order:
      type: object
      required: [store, order_id, test, paid, price, checkouts, payments]
      properties:
        store: {type: string}
        order_id: {type: string}
        test: {type: boolean, description: Whether paid and price are about the test order of this id.}
        paid:
          type: boolean
          description: It has a matched payment that the shop has not declined, or it was fulfilled by hand. A refund does not change this.
        price: {$ref: "#/components/schemas/PriceOrNull"} # that of its newest registration that has one
        checkouts:
          type: array
          maxItems: 50
          description: The newest ones, oldest first.
          items:
            type: object
            required: [checkout_intent_id, price, test, registered_at, status, status_name]
            properties:
              checkout_intent_id: {type: string}
              price: {$ref: "#/components/schemas/PriceOrNull"}
              test: {type: boolean}
              registered_at: {type: string, format: date-time, nullable: true}
              status: {type: integer, nullable: true}
              status_name: {$ref: "#/components/schemas/Text"}
        payments: {type: array, maxItems: 50, description: "The newest ones, oldest first.", items: {$ref: "#/components/schemas/PaymentNow"}}

    PaymentNow:
      description: The data of a payment's first event, and how the payment stands now.
      allOf:
        - $ref: "#/components/schemas/Payment"
        - type: object
          properties:
            standing: {type: string, enum: [matched, unregistered, test_coins, wrong_amount, paid_twice, declined, refunded, fulfilled_by_hand]}
            refunded: {$ref: "#/components/schemas/Amount"} # in the payment's coin

    PayableCheckout:
      allOf:
        - $ref: "#/components/schemas/Checkout"
        - type: object
          required: [checkout_url]
          properties:
            checkout_url: {type: string, description: Where to send the payer.}

    Event:
      type: object
      description: Also the body of a forwarded webhook.
      required: [id, seq, type, timestamp, store, data]
      properties:
        id: {type: string, pattern: ^evt_, description: It is the same on every retry and replay.}
        seq: {type: integer, format: int64}
        type: {type: string}
        timestamp: {type: string, format: date-time}
        store: {type: string}
      oneOf:
        - title: PaymentEvent
          properties:
            type: {type: string, enum: [payment.received]}
            data: {$ref: "#/components/schemas/Payment"}
        - title: MatchedEvent
          description: A payment is matched after its first event. It may come again, under a new id, if the shop declines it and a person accepts it.
          properties:
            type: {type: string, enum: [payment.matched]}
            data:
              allOf:
                - $ref: "#/components/schemas/Payment"
                - type: object
                  required: [matched_by]
                  properties:
                    match: {type: string, enum: [matched]}
                    matched_by: {type: string, enum: [registration, operator]}
        - title: CheckoutEvent
          properties:
            type:
              type: string
              enum: [checkout.underpaid, checkout.rejected, checkout.failed, checkout.canceled, checkout.expired, checkout.in_review, checkout.gave_up, checkout.not_found]
            data: {$ref: "#/components/schemas/CheckoutStatus"}
        - title: PayoutEvent
          properties:
            type: {type: string, pattern: '^payout\.'}
            data: {$ref: "#/components/schemas/Payout"}

    Payment:
      type: object
      required: [seq, store, checkout_intent_id, order_id, amount_coins, coin_symbol, source, received_at, price, expected, test, match, withdrawn]
      properties:
        match: {type: string, enum: [matched, unregistered, test_coins, wrong_amount, paid_twice]}
        withdrawn: {type: boolean, description: This matched event has since been declined or its payment refunded in full. Do not fulfil for it.}
        price: {$ref: "#/components/schemas/Price"}
        expected: {$ref: "#/components/schemas/PriceOrNull"} # the price that its own checkout was registered with
        test: {type: boolean, description: The coins are worth nothing.}
        seq: {type: integer, format: int64}
        store: {type: string}
        checkout_intent_id: {type: string}
        order_id: {$ref: "#/components/schemas/Text"}
        webhook_id: {$ref: "#/components/schemas/Text"}
        transaction_id: {$ref: "#/components/schemas/Text"}
        user_id: {$ref: "#/components/schemas/Text"}
        user_name: {$ref: "#/components/schemas/Text"}
        currency_symbol: {$ref: "#/components/schemas/Text"}
        coin_contract_address: {$ref: "#/components/schemas/Text"}
        tx_hash: {$ref: "#/components/schemas/Text"}
        tx_from: {$ref: "#/components/schemas/Text"}
        amount_cents: {$ref: "#/components/schemas/Integer"}
        currency: {$ref: "#/components/schemas/Integer"}
        chain_id: {$ref: "#/components/schemas/Integer"}
        payment_method_type: {$ref: "#/components/schemas/Integer"}
        amount_coins: {$ref: "#/components/schemas/Amount"}
        coin_symbol: {type: string}
        extra_obj:
          description: The shop's own data from the checkout.
          anyOf: [{type: object, nullable: true}, {type: array, items: {}}, {type: string}, {type: number}, {type: boolean}]
        warnings: {type: array, items: {type: string}}
        source: {type: string, enum: [webhook, api]}
        received_at: {type: string, format: date-time}

    CheckoutStatus:
      type: object
      required: [store, checkout_intent_id, order_id, status, status_name]
      properties:
        store: {type: string}
        checkout_intent_id: {type: string}
        status: {type: integer, nullable: true, description: Null only if AllScale never described it.}
        order_id: {$ref: "#/components/schemas/Text"}
        status_name: {$ref: "#/components/schemas/Text"}
        coin_symbol: {$ref: "#/components/schemas/Text"}
        amount_coins: {$ref: "#/components/schemas/Amount"} # what was asked
        actual_paid_amount: {$ref: "#/components/schemas/Amount"} # what was paid
        service_fee_amount: {$ref: "#/components/schemas/Amount"}
        net_income_amount: {$ref: "#/components/schemas/Amount"}

    Payout:
      type: object
      required: [seq, store, event, claim_link_id, received_at]
      properties:
        seq: {type: integer, format: int64, description: Its seq in claim_link_events and not in the feed.}
        store: {type: string}
        event: {type: string}
        claim_link_id: {type: string}
        webhook_id: {$ref: "#/components/schemas/Text"}
        reference_id: {$ref: "#/components/schemas/Text"}
        token_symbol: {$ref: "#/components/schemas/Text"}
        claim_tx_hash: {$ref: "#/components/schemas/Text"}
        refund_tx_hash: {$ref: "#/components/schemas/Text"}
        amount: {$ref: "#/components/schemas/Amount"}
        warnings: {type: array, items: {type: string}}
        occurred_at: {type: string, format: date-time, nullable: true}
        received_at: {type: string, format: date-time}
