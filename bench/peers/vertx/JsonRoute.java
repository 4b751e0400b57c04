import io.vertx.core.Future;
import io.vertx.core.VerticleBase;
import io.vertx.core.json.JsonObject;
import io.vertx.ext.web.Router;

public class JsonRoute extends VerticleBase {
  @Override
  public Future<?> start() {
    Router router = Router.router(vertx);
    router.get("/hello/:name")
        .handler(ctx -> ctx.json(new JsonObject().put("text", "Hello " + ctx.pathParam("name"))));
    int port = Integer.parseInt(System.getenv("PORT"));
    return vertx.createHttpServer().requestHandler(router).listen(port, "127.0.0.1");
  }

  public static void main(String[] args) {
    Tuned.vertx().deployVerticle(new JsonRoute()).await();
  }
}
