import io.vertx.core.Vertx;
import io.vertx.core.VertxOptions;

/** Every benchmark's Vert.x runs on native epoll. Its JVM flags are in bench/support/vertx.js. */
public class Tuned {
  static Vertx vertx() {
    return vertx(new VertxOptions());
  }

  static Vertx vertx(VertxOptions options) {
    Vertx vertx = Vertx.vertx(options.setPreferNativeTransport(true));
    if (!vertx.isNativeTransportEnabled()) {
      vertx.unavailableNativeTransportCause().printStackTrace();
      System.exit(1);
    }
    return vertx;
  }
}
