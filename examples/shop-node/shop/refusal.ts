/** An error that whoever sent the request may read. Any other error is answered 500. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export const orderIsClosed = (): Refusal => new Refusal(409, "this order is paid or cancelled, or does not exist");
