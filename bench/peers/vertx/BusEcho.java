import io.vertx.core.Context;
import io.vertx.core.Future;
import io.vertx.core.Vertx;
import io.vertx.core.VertxOptions;
import io.vertx.core.json.JsonObject;
import java.util.Scanner;
import java.util.concurrent.CompletableFuture;

/** Usage: BusEcho EVENT_LOOPS. Answers each line "inFlight seconds" with the requests per second. */
public class BusEcho {
  static Vertx vertx;
  static Context caller;
  static int count;
  static int lanes;
  static boolean running;

  static void call(long end, CompletableFuture<Void> done) {
    int id = ++count;
    JsonObject item = new JsonObject()
        .put("id", id).put("name", "widget").put("price", 9.5).put("inStock", true).put("tag", "blue");
    vertx.eventBus().<JsonObject>request("echo", item).onComplete((reply, failure) -> {
      if (failure != null || reply.body().getInteger("id") != id) System.exit(1);
      if ((id & 255) == 0 && System.nanoTime() > end) running = false;
      if (running) call(end, done);
      else if (--lanes == 0) done.complete(null);
    });
  }

  public static void main(String[] args) throws Exception {
    vertx = Tuned.vertx(new VertxOptions().setEventLoopPoolSize(Integer.parseInt(args[0])));
    vertx.deployVerticle(context -> vertx.eventBus()
        .consumer("echo", message -> message.reply(message.body())).completion()).await();
    vertx.deployVerticle(context -> {
      caller = context;
      return Future.succeededFuture();
    }).await();
    for (Scanner input = new Scanner(System.in); input.hasNextInt(); ) {
      int inFlight = input.nextInt();
      long began = System.nanoTime();
      long end = began + input.nextInt() * 1_000_000_000L;
      CompletableFuture<Void> done = new CompletableFuture<>();
      caller.runOnContext(nothing -> {
        count = 0;
        lanes = inFlight;
        running = true;
        for (int lane = 0; lane < inFlight; lane++) call(end, done);
      });
      done.get();
      System.out.println("rate " + Math.round(count / ((System.nanoTime() - began) / 1e9)));
    }
  }
}
