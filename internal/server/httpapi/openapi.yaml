openapi: 3.0.3
info:
  title: pushrelay
  version: "1"
  description: >-
    Registers devices, queues pushes and campaigns, and reads their outcome. Unless a route says
    otherwise, a body holds at most 8 MiB, an array at most
    1,000 rows, and a value at most 64 levels. A field that is null counts as left out.
servers:
  - url: http://127.0.0.1:8080
security:
  - token: []
paths:
  /push/send:
    post:
      operationId: send
      summary: Insert one row, or an array of rows in one transaction
      requestBody:
        required: true
        content:
          application/json:
            schema:
              oneOf:
                - $ref: "#/components/schemas/Push"
                - {type: array, maxItems: 1000, items: {$ref: "#/components/schemas/Push"}}
            example: {user_id: "42", title: Order shipped, body: It arrives on Friday}
      responses:
        "202":
          description: Committed. An array gets an array in the same order. A repeated idempotency_key gets the first row.
          content:
            application/json:
              schema:
                oneOf:
                  - $ref: "#/components/schemas/Receipt"
                  - {type: array, items: {$ref: "#/components/schemas/Receipt"}}
        "400": {$ref: "#/components/responses/BadInput"}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
        "408": {$ref: "#/components/responses/TooSlow"}
        "409": {$ref: "#/components/responses/IDTaken"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/Compressed"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /push/outbox/{id}:
    get:
      operationId: getRow
      summary: Read a row with its children
      parameters:
        - {name: id, in: path, required: true, schema: {type: string, format: uuid}}
      responses:
        "200":
          description: The row
          content: {application/json: {schema: {$ref: "#/components/schemas/Row"}}}
        "400": {$ref: "#/components/responses/BadInput"}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
        "404": {$ref: "#/components/responses/NotFound"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /push/campaigns:
    post:
      operationId: createCampaign
      summary: Send one message to many devices
      description: The body may hold up to 64 MiB.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/NewCampaign"}
            example: {name: Spring sale, everyone: true, title: Half price today, category: marketing}
      responses:
        "202":
          description: Committed. A repeated idempotency_key gets the first campaign.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [id, status]
                properties:
                  id: {type: string, format: uuid}
                  status: {$ref: "#/components/schemas/CampaignStatus"}
        "400": {$ref: "#/components/responses/BadInput"}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
        "408": {$ref: "#/components/responses/TooSlow"}
        "409": {$ref: "#/components/responses/IDTaken"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/Compressed"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /push/campaigns/{id}:
    parameters:
      - {name: id, in: path, required: true, schema: {type: string, format: uuid}}
    get:
      operationId: getCampaign
      summary: Read a campaign and its progress
      responses:
        "200":
          description: The campaign
          content: {application/json: {schema: {$ref: "#/components/schemas/Campaign"}}}
        "400": {$ref: "#/components/responses/BadInput"}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
        "404": {$ref: "#/components/responses/NotFound"}
        "503": {$ref: "#/components/responses/Unavailable"}
    patch:
      operationId: changeCampaign
      summary: Pause, resume, cancel or edit a campaign
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/CampaignChange"}
            example: {status: paused}
      responses:
        "200":
          description: The campaign as it is now
          content: {application/json: {schema: {$ref: "#/components/schemas/Campaign"}}}
        "400": {$ref: "#/components/responses/BadInput"}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
        "404": {$ref: "#/components/responses/NotFound"}
        "408": {$ref: "#/components/responses/TooSlow"}
        "409": {$ref: "#/components/responses/TooLate"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/Compressed"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /push/devices:
    post:
      operationId: registerDevice
      summary: Register a device, or refresh and reactivate it
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Registration"}
            example: {device_token: 9f3c5e7a, platform: ios, user_id: "42"}
      responses:
        "200":
          description: The device
          content: {application/json: {schema: {$ref: "#/components/schemas/Device"}}}
        "400": {$ref: "#/components/responses/BadInput"}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
        "408": {$ref: "#/components/responses/TooSlow"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/Compressed"}
        "503": {$ref: "#/components/responses/Unavailable"}
    delete:
      operationId: unregisterDevice
      summary: Deactivate a device, as at a logout
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Unregistration"}
            example: {device_token: 9f3c5e7a}
      responses:
        "200":
          description: The devices that have the token; none if it is unknown
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [devices]
                properties:
                  devices: {type: array, items: {$ref: "#/components/schemas/Device"}}
        "400": {$ref: "#/components/responses/BadInput"}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
        "408": {$ref: "#/components/responses/TooSlow"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/Compressed"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /push/receipts:
    post:
      operationId: recordReceipt
      summary: Record that a tracked push was received or opened
      description: The first time counts, and an unknown receipt changes nothing.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/ReceiptReport"}
            example: {receipt: rAZtK3m1xcEGk0l8p2vQ7Yw5hRj9sXbT4uNcD, event: opened}
      responses:
        "200":
          description: Committed
          content:
            application/json:
              schema:
                type: object
                required: [known]
                properties:
                  known: {type: boolean, description: "False if the receipt is not one of this installation's, or its push has been deleted"}
        "400": {$ref: "#/components/responses/BadInput"}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
        "408": {$ref: "#/components/responses/TooSlow"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/Compressed"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /push/feedback:
    get:
      operationId: feedback
      summary: List deactivated tokens, oldest first
      parameters:
        - {name: since, in: query, description: Deactivated at or after this time, schema: {type: string, format: date-time}}
        - {name: cursor, in: query, description: The next_cursor of the page before, schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 1000}}
        - {name: app_id, in: query, description: All apps if left out, schema: {type: string}}
      responses:
        "200":
          description: A page
          content: {application/json: {schema: {$ref: "#/components/schemas/Feedback"}}}
        "400": {$ref: "#/components/responses/BadInput"}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /push/users/{user_id}:
    parameters:
      - {name: user_id, in: path, required: true, schema: {type: string}}
      - {name: app_id, in: query, schema: {type: string, default: default}}
    get:
      operationId: getUser
      summary: Read a user's locale, quiet hours and opt-outs
      responses:
        "200":
          description: The user's choices
          content: {application/json: {schema: {$ref: "#/components/schemas/User"}}}
        "400": {$ref: "#/components/responses/BadInput"}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
        "404": {$ref: "#/components/responses/NotFound"}
        "503": {$ref: "#/components/responses/Unavailable"}
    put:
      operationId: putUser
      summary: Store a user's choices
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/UserChoices"}
            example: {locale: fr, category_preferences: {marketing: false}}
      responses:
        "200":
          description: The user's choices as they are now
          content: {application/json: {schema: {$ref: "#/components/schemas/User"}}}
        "400": {$ref: "#/components/responses/BadInput"}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
        "408": {$ref: "#/components/responses/TooSlow"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/Compressed"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /push/templates:
    get:
      operationId: listTemplates
      summary: List an app's templates by name, 1,000 at a time
      parameters:
        - {name: app_id, in: query, schema: {type: string, default: default}}
        - {name: cursor, in: query, description: The next_cursor of the page before, schema: {type: string}}
      responses:
        "200":
          description: A page
          content: {application/json: {schema: {$ref: "#/components/schemas/TemplateList"}}}
        "400": {$ref: "#/components/responses/BadInput"}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /push/templates/{name}:
    parameters:
      - {name: name, in: path, required: true, schema: {type: string}}
      - {name: app_id, in: query, schema: {type: string, default: default}}
    get:
      operationId: getTemplate
      summary: Read a template in all its locales, with what a check finds
      responses:
        "200":
          description: The template
          content: {application/json: {schema: {$ref: "#/components/schemas/Template"}}}
        "400": {$ref: "#/components/responses/BadInput"}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
        "404": {$ref: "#/components/responses/NotFound"}
        "503": {$ref: "#/components/responses/Unavailable"}
    put:
      operationId: putTemplate
      summary: Add or replace a template's text in one locale
      parameters:
        - {name: locale, in: query, description: The body may give it instead, schema: {type: string}}
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/TemplateChange"}
            example: {locale: fr, title: "Bonjour {name}"}
      responses:
        "200":
          description: The whole template
          content: {application/json: {schema: {$ref: "#/components/schemas/Template"}}}
        "400": {$ref: "#/components/responses/BadInput"}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
        "408": {$ref: "#/components/responses/TooSlow"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/Compressed"}
        "503": {$ref: "#/components/responses/Unavailable"}
    delete:
      operationId: deleteTemplate
      summary: Delete a template, or one of its locales
      parameters:
        - {name: locale, in: query, description: "All if left out, and the fallback if empty", allowEmptyValue: true, schema: {type: string}}
      responses:
        "200":
          description: What was deleted
          content: {application/json: {schema: {$ref: "#/components/schemas/TemplateDeletion"}}}
        "400": {$ref: "#/components/responses/BadInput"}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
        "404": {$ref: "#/components/responses/NotFound"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /push/dispatch:
    post:
      operationId: dispatch
      summary: Take an event from Hasura's trigger on push_outbox
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [event]
              properties:
                event:
                  type: object
                  required: [op]
                  properties:
                    op: {type: string, enum: [INSERT, UPDATE, DELETE, MANUAL]}
                    data: {type: object, description: "Only new.id is read, or id in a MANUAL event"}
            example: {event: {op: INSERT, data: {new: {id: 0198c0de-7b1a-7c3e-9f00-5d2a6b8c4e11}}}}
      responses:
        "200":
          description: What the event led to
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [status]
                properties:
                  status: {type: string, enum: [accepted, requeued, ignored]}
        "400": {$ref: "#/components/responses/BadInput"}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
        "408": {$ref: "#/components/responses/TooSlow"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/Compressed"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /health:
    get:
      operationId: health
      summary: The process is alive
      security: []
      responses:
        "200": {$ref: "#/components/responses/OK"}
        "403": {$ref: "#/components/responses/Foreign"}
  /ready:
    get:
      operationId: ready
      summary: The relay is able to work
      security: []
      responses:
        "200": {$ref: "#/components/responses/OK"}
        "403": {$ref: "#/components/responses/Foreign"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /metrics:
    get:
      operationId: metrics
      summary: Metrics for Prometheus
      responses:
        "200":
          description: Prometheus's text format
          content: {text/plain: {schema: {type: string}}}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
  /openapi.yaml:
    get:
      operationId: describe
      summary: This document
      responses:
        "200":
          description: OpenAPI 3.0
          content: {application/yaml: {schema: {type: object}}}
        "401": {$ref: "#/components/responses/BadToken"}
        "403": {$ref: "#/components/responses/Foreign"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: The value of PUSH_API_TOKEN}
  responses:
    OK:
      description: It is so
      content:
        application/json:
          schema: {type: object, required: [status], properties: {status: {type: string, enum: [ok]}}}
    BadInput:
      description: Bad input; the error names the field
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    BadToken:
      description: The token is missing or wrong
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    Foreign:
      description: No token is set, and the request has a foreign Host or origin
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    NotFound:
      description: There is no such row
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    TooSlow:
      description: The body took over 30 seconds
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    IDTaken:
      description: Another row has this id
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    TooLate:
      description: The campaign has ended, or it has started and the change is to its platforms or its start
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    TooLarge:
      description: Too many bytes or rows
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    Compressed:
      description: The body has a Content-Encoding
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    Unavailable:
      description: The database or the relay cannot work now
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
  schemas:
    Error:
      type: object
      additionalProperties: false
      required: [error]
      properties:
        error: {type: string}
    Status: {type: string, enum: [pending, queued, retrying, delivered, failed, skipped, cancelled]}
    Push:
      type: object
      description: It needs one address, which is device_token, user_id (or both of these), topic, condition or channel_id.
      additionalProperties: false
      properties:
        id: {type: string, format: uuid, nullable: true}
        app_id: {type: string, nullable: true, default: default}
        device_token: {type: string, nullable: true}
        user_id: {anyOf: [{type: string, nullable: true}, {type: integer}], nullable: true, description: "Alone, every active device of this user"}
        topic: {type: string, nullable: true, description: "An FCM topic"}
        condition: {type: string, nullable: true, description: "An FCM condition"}
        channel_id: {type: string, nullable: true, description: "An APNs broadcast channel"}
        platform: {type: string, nullable: true, description: "ios, android, web, email, telegram or webhook"}
        provider: {type: string, nullable: true, description: "apns, fcm, webpush, email, telegram, webhook, expo or huawei"}
        environment: {type: string, nullable: true, description: "production or sandbox"}
        platforms: {type: array, items: {type: string}, nullable: true, description: "For a user, only the devices of these platforms"}
        title: {type: string, nullable: true}
        body: {type: string, nullable: true}
        data: {nullable: true, description: "Custom keys"}
        payload: {nullable: true, description: "An APNs payload or an FCM v1 message"}
        headers: {nullable: true, description: "Provider headers"}
        template: {type: string, nullable: true, description: "A name in push_templates"}
        vars: {nullable: true, description: "The template's variables"}
        locale: {type: string, nullable: true, description: "For the template. It wins over the device's and the user's locale."}
        track: {type: boolean, nullable: true, default: false, description: "Adds a receipt to the custom data"}
        priority: {type: string, nullable: true, description: "high, normal or low"}
        category: {type: string, nullable: true}
        collapse_key: {type: string, nullable: true}
        idempotency_key: {type: string, nullable: true, description: "Unique per app while the row is kept"}
        send_at: {type: string, format: date-time, nullable: true}
        expires_at: {type: string, format: date-time, nullable: true}
    Receipt:
      type: object
      additionalProperties: false
      required: [id, status]
      properties:
        id: {type: string, format: uuid}
        status: {$ref: "#/components/schemas/Status"}
    Row:
      type: object
      additionalProperties: false
      required: [id, app_id, priority, status, attempts, cropped, created_at, updated_at]
      properties:
        id: {type: string, format: uuid}
        app_id: {type: string}
        device_token: {type: string, nullable: true}
        user_id: {type: string, nullable: true}
        topic: {type: string, nullable: true}
        condition: {type: string, nullable: true}
        channel_id: {type: string, nullable: true}
        platform: {type: string, nullable: true}
        provider: {type: string, nullable: true}
        environment: {type: string, nullable: true}
        title: {type: string, nullable: true}
        body: {type: string, nullable: true}
        data: {nullable: true}
        payload: {nullable: true}
        headers: {nullable: true}
        platforms: {type: array, items: {type: string, nullable: true}, nullable: true}
        template: {type: string, nullable: true}
        vars: {nullable: true}
        locale: {type: string, nullable: true}
        track: {type: boolean}
        priority: {type: string}
        category: {type: string, nullable: true}
        collapse_key: {type: string, nullable: true}
        idempotency_key: {type: string, nullable: true}
        send_at: {type: string, format: date-time, nullable: true}
        expires_at: {type: string, format: date-time, nullable: true}
        status: {$ref: "#/components/schemas/Status"}
        attempts: {type: integer}
        error_code: {type: string, nullable: true}
        last_error: {type: string, nullable: true}
        provider_message_id: {type: string, nullable: true}
        parent_id: {type: string, format: uuid, nullable: true}
        push_device_id: {type: string, format: uuid, nullable: true}
        campaign_id: {type: string, format: uuid, nullable: true}
        cropped: {type: boolean}
        next_attempt_at: {type: string, format: date-time, nullable: true}
        delivered_at: {type: string, format: date-time, nullable: true}
        received_at: {type: string, format: date-time, nullable: true, description: "From a tracked push's receipt. A user's row has its children's earliest."}
        opened_at: {type: string, format: date-time, nullable: true, description: Like received_at}
        event_type: {type: string, nullable: true, description: Set on a row that carries one of the relay's events}
        created_at: {type: string, format: date-time}
        updated_at: {type: string, format: date-time}
        content_omitted: {type: boolean, description: "Some columns are null because they were too large to load"}
        children: {type: array, items: {$ref: "#/components/schemas/Row"}}
    CampaignStatus: {type: string, enum: [pending, sending, paused, finished, cancelled, failed]}
    NewCampaign:
      type: object
      description: It needs either everyone or user_ids.
      additionalProperties: false
      properties:
        id: {type: string, format: uuid, nullable: true}
        app_id: {type: string, nullable: true, default: default}
        idempotency_key: {type: string, nullable: true, description: "Unique per app while the campaign is kept"}
        everyone: {type: boolean, nullable: true, description: "All active devices of the app"}
        user_ids: {type: array, maxItems: 10000000, items: {anyOf: [{type: string}, {type: integer}]}, nullable: true, description: "The active devices of these users"}
        status: {type: string, enum: [pending, paused], nullable: true, description: "A paused campaign waits until it is set to pending"}
        name: {type: string, nullable: true}
        platforms: {type: array, items: {type: string}, nullable: true, description: "By default ios, android and web"}
        title: {type: string, nullable: true}
        body: {type: string, nullable: true}
        data: {nullable: true}
        payload: {nullable: true}
        headers: {nullable: true}
        template: {type: string, nullable: true}
        vars: {nullable: true}
        category: {type: string, nullable: true}
        collapse_key: {type: string, nullable: true}
        track: {type: boolean, nullable: true}
        priority: {type: string, nullable: true, description: "high, normal or low, which is the default"}
        send_at: {type: string, format: date-time, nullable: true}
        expires_at: {type: string, format: date-time, nullable: true}
        local_time: {type: string, nullable: true, example: "2030-01-31T09:00:00", description: "Each device gets the push when its own clock shows this"}
        rate_limit: {type: integer, minimum: 1, nullable: true, description: "Pushes a second, over all relays"}
    CampaignChange:
      type: object
      description: A field that is left out stays as it is. Here null clears a field, or sets it back to its default.
      additionalProperties: false
      properties:
        status:
          type: string
          enum: [pending, paused, cancelled]
          description: Pending resumes a paused campaign, tries a failed one again, and re-queues the failed devices of a finished one.
        name: {type: string, nullable: true}
        platforms: {type: array, items: {type: string}, nullable: true, description: "By default ios, android and web"}
        title: {type: string, nullable: true}
        body: {type: string, nullable: true}
        data: {nullable: true}
        payload: {nullable: true}
        headers: {nullable: true}
        template: {type: string, nullable: true}
        vars: {nullable: true}
        category: {type: string, nullable: true}
        collapse_key: {type: string, nullable: true}
        track: {type: boolean, nullable: true}
        priority: {type: string, nullable: true, description: "high, normal or low, which is the default"}
        send_at: {type: string, format: date-time, nullable: true}
        expires_at: {type: string, format: date-time, nullable: true}
        local_time: {type: string, nullable: true, example: "2030-01-31T09:00:00", description: "Each device gets the push when its own clock shows this"}
        rate_limit: {type: integer, minimum: 1, nullable: true, description: "Pushes a second, over all relays"}
    Campaign:
      type: object
      description: It has every public column but user_ids.
      additionalProperties: false
      required: [id, app_id, everyone, status, progress, created_at, updated_at]
      properties:
        id: {type: string, format: uuid}
        app_id: {type: string}
        idempotency_key: {type: string, nullable: true}
        everyone: {type: boolean}
        name: {type: string, nullable: true}
        platforms: {type: array, items: {type: string}, nullable: true, description: "By default ios, android and web"}
        title: {type: string, nullable: true}
        body: {type: string, nullable: true}
        data: {nullable: true}
        payload: {nullable: true}
        headers: {nullable: true}
        template: {type: string, nullable: true}
        vars: {nullable: true}
        category: {type: string, nullable: true}
        collapse_key: {type: string, nullable: true}
        track: {type: boolean, nullable: true}
        priority: {type: string, nullable: true, description: "high, normal or low, which is the default"}
        send_at: {type: string, format: date-time, nullable: true}
        expires_at: {type: string, format: date-time, nullable: true}
        local_time: {type: string, nullable: true, example: "2030-01-31T09:00:00", description: "Each device gets the push when its own clock shows this"}
        rate_limit: {type: integer, minimum: 1, nullable: true, description: "Pushes a second, over all relays"}
        status: {$ref: "#/components/schemas/CampaignStatus"}
        error_code: {type: string, nullable: true}
        last_error: {type: string, nullable: true}
        progress: {$ref: "#/components/schemas/Progress"}
        started_at: {type: string, format: date-time, nullable: true}
        finished_at: {type: string, format: date-time, nullable: true, description: "Once this is set, the progress is exact"}
        created_at: {type: string, format: date-time}
        updated_at: {type: string, format: date-time}
        content_omitted: {type: boolean, description: "The content is null because it was too large to load"}
    Progress:
      type: object
      description: Counts of devices. All are 0 until the campaign has started.
      additionalProperties: false
      required: [delivered, failed, skipped, cancelled, waiting, opened]
      properties:
        delivered: {type: integer}
        failed: {type: integer}
        skipped: {type: integer}
        cancelled: {type: integer, description: "The part of skipped that a cancel left out"}
        waiting: {type: integer}
        opened: {type: integer, description: "Counted only with track"}
    Registration:
      type: object
      description: A field that is left out keeps what is stored.
      additionalProperties: false
      required: [device_token, platform]
      properties:
        device_token: {type: string}
        platform: {type: string, description: "ios, android, web, email, telegram or webhook"}
        app_id: {type: string, nullable: true, default: default}
        user_id: {anyOf: [{type: string, nullable: true}, {type: integer}], nullable: true, description: "An empty string makes the device nobody's"}
        device_id: {type: string, nullable: true, description: "Names the installation, so that its next token replaces this one"}
        provider: {type: string, nullable: true, description: "fcm for an ios or web app on Firebase; expo; huawei"}
        environment: {type: string, nullable: true, description: "production or sandbox"}
        token_kind: {type: string, nullable: true, description: "alert, or another APNs push type"}
        device_name: {type: string, nullable: true}
        app_version: {type: string, nullable: true}
        locale: {type: string, nullable: true}
        time_zone: {type: string, nullable: true, example: Europe/Paris}
        quiet_start: {type: string, nullable: true, example: "22:00"}
        quiet_end: {type: string, nullable: true, example: "07:00"}
        category_preferences: {type: object, additionalProperties: {type: boolean}, nullable: true}
    Unregistration:
      type: object
      additionalProperties: false
      required: [device_token]
      properties:
        device_token: {type: string}
        app_id: {type: string, nullable: true, default: default}
    Device:
      type: object
      additionalProperties: false
      required: [id, app_id, device_token, platform, provider, token_kind, is_active]
      properties:
        warning: {type: string, description: "Only in the answer to a registration whose time_zone was dropped"}
        id: {type: string, format: uuid}
        app_id: {type: string}
        user_id: {type: string, nullable: true}
        device_token: {type: string}
        platform: {type: string}
        provider: {type: string}
        environment: {type: string, nullable: true}
        token_kind: {type: string}
        device_id: {type: string, nullable: true}
        device_name: {type: string, nullable: true}
        app_version: {type: string, nullable: true}
        locale: {type: string, nullable: true}
        time_zone: {type: string, nullable: true}
        quiet_start: {type: string, nullable: true}
        quiet_end: {type: string, nullable: true}
        category_preferences: {type: object, additionalProperties: {type: boolean}}
        is_active: {type: boolean}
        deactivated_reason: {type: string, nullable: true}
        deactivated_at: {type: string, format: date-time, nullable: true}
        last_used_at: {type: string, format: date-time, nullable: true}
        token_refreshed_at: {type: string, format: date-time}
        created_at: {type: string, format: date-time}
        updated_at: {type: string, format: date-time}
    UserChoices:
      type: object
      description: A field that is left out keeps what is stored. Unlike elsewhere, null clears it.
      additionalProperties: false
      properties:
        app_id: {type: string, nullable: true}
        user_id: {anyOf: [{type: string, nullable: true}, {type: integer}], nullable: true, description: "If given, the same as in the path"}
        locale: {type: string, nullable: true, example: fr-BE}
        time_zone: {type: string, nullable: true, example: Europe/Paris}
        quiet_start: {type: string, nullable: true, example: "22:00"}
        quiet_end: {type: string, nullable: true, example: "07:00"}
        category_preferences: {type: object, additionalProperties: {type: boolean}, nullable: true, description: "Replaces the stored object"}
        created_at: {type: string, nullable: true, description: "Ignored"}
        updated_at: {type: string, nullable: true, description: "Ignored"}
    User:
      type: object
      additionalProperties: false
      required: [app_id, user_id, category_preferences, created_at, updated_at]
      properties:
        app_id: {type: string}
        user_id: {type: string}
        locale: {type: string, nullable: true}
        time_zone: {type: string, nullable: true}
        quiet_start: {type: string, nullable: true}
        quiet_end: {type: string, nullable: true}
        category_preferences: {type: object, additionalProperties: {type: boolean}}
        created_at: {type: string, format: date-time}
        updated_at: {type: string, format: date-time}
    TemplateChange:
      type: object
      description: Texts are in ICU MessageFormat. Bad syntax is refused.
      additionalProperties: false
      properties:
        app_id: {type: string, nullable: true}
        locale: {type: string, nullable: true, description: "Empty or left out for the fallback"}
        title: {type: string, nullable: true}
        body: {type: string, nullable: true}
        payload: {nullable: true, description: "As in a push. Its strings are templates too"}
    Template:
      type: object
      additionalProperties: false
      required: [app_id, name, texts, findings]
      properties:
        app_id: {type: string}
        name: {type: string}
        texts: {type: array, items: {$ref: "#/components/schemas/TemplateChange"}}
        findings:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [locale, message, warning]
            properties:
              locale: {type: string}
              message: {type: string}
              warning: {type: boolean, description: "False for an error"}
    TemplateList:
      type: object
      additionalProperties: false
      required: [templates, next_cursor]
      properties:
        templates:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [app_id, name, locales, updated_at]
            properties:
              app_id: {type: string}
              name: {type: string}
              locales: {type: array, items: {type: string}}
              updated_at: {type: string, format: date-time}
        next_cursor: {type: string, nullable: true, description: "Null on the last page"}
    TemplateDeletion:
      type: object
      additionalProperties: false
      required: [deleted_locales]
      properties:
        deleted_locales: {type: array, items: {type: string}}
    Deactivation:
      type: object
      additionalProperties: false
      required: [id, app_id, device_token, platform, provider, deactivated_at]
      properties:
        id: {type: string, format: uuid}
        app_id: {type: string}
        user_id: {type: string, nullable: true}
        device_token: {type: string}
        platform: {type: string}
        provider: {type: string}
        deactivated_reason: {type: string, nullable: true}
        deactivated_at: {type: string, format: date-time}
    ReceiptReport:
      type: object
      additionalProperties: false
      required: [receipt, event]
      properties:
        receipt: {type: string, description: The push_receipt of the push's custom data}
        event: {type: string, enum: [received, opened]}
    Feedback:
      type: object
      additionalProperties: false
      required: [devices, next_cursor, next_since]
      properties:
        devices: {type: array, items: {$ref: "#/components/schemas/Deactivation"}}
        next_cursor: {type: string, nullable: true, description: "Null on the last page"}
        next_since: {type: string, format: date-time, description: "The since of the next run, which overlaps this one by five minutes"}
