import { Refusal } from "../shop/refusal";

/** Turns a Refusal into its answer. Next.js answers 500 to any other error. */
export function answering<C>(handle: (request: Request, context: C) => Promise<Response>): typeof handle {
  return async (request, context) => {
    try {
      return await handle(request, context);
    } catch (error) {
      if (error instanceof Refusal) return new Response(error.message, { status: error.status });
      throw error;
    }
  };
}

export function seeOther(location: string): Response {
  return new Response(null, { status: 303, headers: { Location: location } });
}
