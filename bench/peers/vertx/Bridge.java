import io.vertx.core.Future;
import io.vertx.core.VerticleBase;
import io.vertx.ext.bridge.PermittedOptions;
import io.vertx.ext.web.Router;
import io.vertx.ext.web.handler.sockjs.SockJSBridgeOptions;
import io.vertx.ext.web.handler.sockjs.SockJSHandler;

public class Bridge extends VerticleBase {
  public static void main(String[] args) {
    Tuned.vertx().deployVerticle(new Bridge()).await();
  }

  @Override
  public Future<?> start() {
    PermittedOptions ticks = new PermittedOptions().setAddress("ticks");
    SockJSBridgeOptions options = new SockJSBridgeOptions().addInboundPermitted(ticks).addOutboundPermitted(ticks);
    Router router = Router.router(vertx);
    router.route("/eventbus/*").subRouter(SockJSHandler.create(vertx).bridge(options));
    return vertx.createHttpServer().requestHandler(router)
        .listen(Integer.parseInt(System.getenv("PORT")), "127.0.0.1")
        .onSuccess(server -> System.out.println("Listening on http://127.0.0.1:" + server.actualPort()));
  }
}
